for (let i = 0; i < 3; i = i + 1) {
    if (i === 1) {
        "left early";
        break;
    }
    "ran to the end";
}
