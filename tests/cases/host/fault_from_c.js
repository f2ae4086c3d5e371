guard();
function start() {
    display(1);
    refuse();
    return 2;
}
start();
