//! No allocation, and no more than linear work.

use std::sync::mpsc;
use std::thread;
use std::time::Duration;

use waitless_storage::token::{TokenKind, Tokenizer};
use waitless_testkit::CountingAllocator;

#[global_allocator]
static ALLOCATOR: CountingAllocator = CountingAllocator;

fn count_tokens(input: &[u8], keep_marks: bool) -> usize {
    let mut tokens = Tokenizer::new(input).keep_marks(keep_marks);
    (0..).take_while(|_| tokens.next_token().kind() != TokenKind::Eof).count()
}

#[test]
fn nothing_is_allocated() {
    let before = ALLOCATOR.thread().allocations;
    let mut input =
        Vec::from("<?a?><!A><![b[<![CDATA[c]]><!--d--><e f='g'>Straße 12 \u{FDFA}</e><h/>");
    input.extend(format!("\u{1112}\u{1161} ᾳ{}", "\u{651}\u{64E}".repeat(2000)).bytes());
    input.push(0xFF);
    let built = ALLOCATOR.thread().allocations;
    assert!(built > before, "the allocator is not counting");
    assert_eq!((count_tokens(&input, false), count_tokens(&input, true)), (14, 14));
    assert_eq!(ALLOCATOR.thread().allocations, built);
}

/// Linear work on these takes a moment. Quadratic work is some 10^11 steps, and would take hours.
#[test]
fn repeated_unterminated_constructs_finish() {
    const REPEATS: usize = 300_000;
    let cases = [
        ("", "<", REPEATS),
        ("", "<![", 3 * REPEATS - 2),
        ("", "<!--", 1),
        ("<!--", ">", 1),
        ("", "<![CDATA[", 1),
        ("", "<?", 1),
        ("", "<a ", 1),
        ("", "</a", 1),
        ("<a", "= ", 1),
        ("<a", "=''", 1),
        ("", "<!A'", 1),
        ("", "a", 1),
        ("a", " ", 1),
        ("", "\u{1112}\u{1161}", 1),
        ("a", "\u{651}\u{64E}", 1),
    ];
    for (opener, unit, expected) in cases {
        let input = opener.to_owned() + &unit.repeat(REPEATS);
        let (sender, receiver) = mpsc::channel();
        thread::spawn(move || sender.send(count_tokens(input.as_bytes(), true)));
        let tokens = receiver.recv_timeout(Duration::from_secs(300));
        assert_eq!(tokens, Ok(expected), "{opener:?}, then {unit:?} repeated");
    }
}
