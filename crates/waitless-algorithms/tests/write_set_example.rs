//! Runs the `transactions` example, which checks its own answer.
#![cfg(not(waitless_loom))]

#[path = "../examples/transactions.rs"]
mod transactions;

#[test]
fn the_books_balance() {
    transactions::main().unwrap();
}
