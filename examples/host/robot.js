// Drives the robot of robot.c to the far corner of its room, by keeping the wall on its left.
function step() {
    turn("left");
    while (distance() === 0) {
        turn("right");
    }
    drive(1);
}

let heading = "";
while (pose()[0] !== 7 || pose()[1] !== 1) {
    step();
    if (pose()[2] !== heading) {
        heading = pose()[2];
        display(pose());
    }
}
display(pose(), "arrived at");
undefined;
