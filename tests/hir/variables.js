// Only a variable that is assigned after its capture needs a box, and only one that can be read early a check.
function make(start) {
    const fixed = start + 1;
    let changing = 0;
    return () => { changing = changing + fixed; return late; };
}
const step = make(math_floor(3 * math_random()));
const late = step;
step();
// check: new_box <changing>
// check: load_capture <fixed> v0: whole 1..3 as integer
// check: check_assigned v6
// not: new_box <fixed>
// not: check_assigned v2
