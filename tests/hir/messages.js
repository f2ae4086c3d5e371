// An object's dispatch function has an instance for each message, so what it gives is called directly.
function make_counter() {
    let count = 0;
    function add(step) { count = count + step; }
    function dispatch(m) { return m === "add" ? add : m === "get" ? count : error(m); }
    return dispatch;
}
const counter = make_counter();
counter("add")(2);
display(counter("get"));
// check: call <dispatch#2> v2, v3: function(add)
// check: call <add#
// check: param: "get" ; m
// not: error
