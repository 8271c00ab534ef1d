//! Transfers between accounts, while an auditor checks the total.

use std::thread;

use waitless_algorithms::mcas::{self, Error, Words};

const ACCOUNTS: usize = 8;
const OPENING_BALANCE: u64 = 100;

/// Tries 10,000 random transfers, and returns how many had the funds.
fn teller(accounts: &Words) -> Result<usize, Error> {
    let mut made = 0;
    for _ in 0..10_000 {
        let from = fastrand::usize(..ACCOUNTS);
        let to = (from + fastrand::usize(1..ACCOUNTS)) % ACCOUNTS;
        let amount = fastrand::u64(1..50);
        // Both balances change at one instant, or neither does.
        made += usize::from(mcas::update([&accounts[from], &accounts[to]], |balances| {
            let Some(left) = balances[0].checked_sub(amount) else { return false };
            (balances[0], balances[1]) = (left, balances[1] + amount);
            true
        })?);
    }
    Ok(made)
}

fn main() -> Result<(), Error> {
    let accounts = Words::try_from_iter([OPENING_BALANCE; ACCOUNTS])?;
    let audit = || {
        let total: u64 = accounts.snapshot().iter().sum();
        assert_eq!(total, OPENING_BALANCE * ACCOUNTS as u64, "the books do not balance");
    };
    thread::scope(|scope| {
        let tellers = [(); 3].map(|()| scope.spawn(|| teller(&accounts)));
        while !tellers.iter().all(|teller| teller.is_finished()) {
            audit();
        }
        for teller in tellers {
            println!("a teller made {} transfers", teller.join().expect("a teller panicked")?);
        }
        audit();
        println!("every audit balanced; the accounts now hold {accounts:?}");
        Ok(())
    })
}

#[test]
fn the_books_balance() {
    main().unwrap();
}
