// Guesses the number that you think of. Answer each question with y or n.

function ask(question) {
    const answer = prompt(question + " (y/n)");
    return answer === null ? error("the input ended")
        : answer === "y" || answer === "n" ? answer === "y"
        : ask(question);
}

function search(low, high, questions) {
    const middle = math_floor((low + high) / 2);
    return low === high ? pair(low, questions)
        : ask("Is it above " + stringify(middle) + "?") ? search(middle + 1, high, questions + 1)
        : search(low, middle, questions + 1);
}

raw_display("Think of a number from 1 to 100.");
const found = search(1, 100, 0);
raw_display("It is " + stringify(head(found)) + ". That took " + stringify(tail(found)) + " questions.");
undefined;
