// Local state and message passing. The last withdrawal ends the program with a fault.
function make_account(balance) {
    function deposit(amount) {
        balance = balance + amount;
        return balance;
    }
    function withdraw(amount) {
        return amount > balance
               ? error(amount, "insufficient funds for")
               : deposit(-amount);
    }
    return request => request === "deposit" ? deposit
                    : request === "withdraw" ? withdraw
                    : error(request, "unknown request");
}

const account = make_account(100);
display(account("withdraw")(30));
display(account("deposit")(5));
account("withdraw")(80);
