//! Error codes, traces and conversions.

use std::error::Error as _;
use std::{io, panic};

use waitless_storage::error::{Code, Error, Result, ResultExt, codes, fail, fatal};

codes! {
    struct Shop {
        SOLD_OUT = 1 => "sold out",
        LAST = 65535 => "the last code",
    }
}

fn disk_error() -> io::Result<()> {
    Err(io::Error::new(io::ErrorKind::StorageFull, "the platter is full"))
}

fn lines(error: &Error) -> Vec<u32> {
    assert!(error.trace().iter().all(|location| location.file() == file!()), "{error:?}");
    error.trace().iter().map(|location| location.line()).collect()
}

#[test]
fn a_result_is_one_word_and_crosses_threads() {
    fn portable<T: std::error::Error + Send + Sync + 'static>() {}
    portable::<Error>();
    assert_eq!(size_of::<Result<()>>(), size_of::<usize>());
}

#[test]
fn numbers_never_change() {
    let names = "IO NOT_FOUND PERMISSION_DENIED ALREADY_EXISTS IS_DIRECTORY NOT_SEEKABLE \
        OUT_OF_SPACE OUT_OF_MEMORY END_OF_FILE BAD_ARGUMENT CORRUPT UNSUPPORTED TOO_LARGE BUSY \
        TIMED_OUT INTERNAL WRONG_MODE NOT_TEXT UNKNOWN_ENCODING NOT_A_LOG REPLACED DISCARDED";
    for (number, name) in (1..).zip(names.split(' ')) {
        assert_eq!(Code::from_number(number).map(Code::name), Some(name));
    }
    assert!(Code::ALL.is_sorted_by(|a, b| a.number() < b.number()));
    assert_eq!(Code::from_number(0), None);
}

#[test]
fn user_codes_stay_clear_of_ours() {
    assert!(Code::ALL.iter().all(|code| !code.is_user()));
    for &code in Shop::ALL {
        assert!(code.is_user());
        assert_eq!(Code::from_number(code.number()), None);
        assert_eq!(Shop::from_number(code.number()), Some(code));
    }
    assert!(matches!(Error::new(Shop::SOLD_OUT).code(), Shop::SOLD_OUT));
    assert_eq!(Error::new(Shop::LAST).to_string(), "the last code");
}

#[test]
fn the_line_holds_every_detail() {
    let error = Error::new(Code::CORRUPT).with_message("bad length").with_offset(1 << 40);
    let error = error.with_path("log.1").with_context("in redo").with_context("at start-up");
    assert_eq!(
        error.to_string(),
        "log.1, byte 1099511627776: bad length: corrupt data; in redo; at start-up"
    );
    assert!(error.contexts().eq(["in redo", "at start-up"]));
    assert_eq!(Err::<(), _>(error).at_path("other").unwrap_err().path().unwrap(), "log.1");
}

#[test]
fn each_idiom_records_its_caller_once() {
    let first = line!() + 1;
    let converted = (|| -> Result<()> { Ok(disk_error()?) })();
    let passed = converted.traced();
    let augmented = passed.augment("saving");
    let lazily = augmented.augment_with(|| 7);
    let named = lazily.at_path("a");
    assert_eq!(lines(&named.unwrap_err()), Vec::from_iter(first..first + 5));
    assert_eq!(lines(&disk_error().traced().unwrap_err()), [line!()]);
    assert_eq!(lines(&(|| -> Result<()> { fail!(Code::BUSY) })().unwrap_err()), [line!()]);
}

#[test]
fn a_long_trace_keeps_the_origin() {
    let (mut error, origin) = (Error::new(Code::IO), line!());
    for _ in 0..10 {
        error = error.traced().traced();
    }
    assert_eq!((error.trace().len(), lines(&error)[0]), (8, origin));
    assert!(format!("{error:?}").contains("more"));
}

#[test]
fn it_survives_a_trip_through_io_error() {
    let carried = io::Error::from(disk_error().at_path("a.db").unwrap_err().with_offset(9));
    assert_eq!(carried.kind(), io::ErrorKind::StorageFull);
    assert!(carried.to_string().contains("a.db"));
    let back = Error::from(carried);
    assert_eq!((back.code(), back.offset()), (Code::OUT_OF_SPACE, Some(9)));
    assert!(back.source().unwrap().is::<io::Error>());
    assert_eq!(back.io_error().unwrap().to_string(), "the platter is full");

    assert_eq!(Error::from(io::Error::from(Error::new(Shop::SOLD_OUT))).code(), Shop::SOLD_OUT);
    let blocked = Error::from(io::Error::from(io::ErrorKind::WouldBlock));
    assert_eq!(io::Error::from(blocked).kind(), io::ErrorKind::WouldBlock);
}

#[test]
fn the_source_is_printed_exactly_once() {
    let make = || disk_error().augment("saving").unwrap_err();
    for report in [
        format!("{:#}", make()),
        format!("{:?}", make()),
        format!("{:#}", anyhow::Error::from(make())),
        format!("{:?}", anyhow::Error::from(make())),
        format!("{:#}", anyhow::Error::from(make()).context("outer")),
        format!("{:#}", anyhow::Error::from(io::Error::from(make()))),
    ] {
        assert_eq!(report.matches("the platter is full").count(), 1, "{report}");
        assert_eq!(report.matches("saving").count(), 1, "{report}");
    }
}

#[test]
fn fail_suits_an_anyhow_function() {
    fn buy(item: &str) -> anyhow::Result<()> {
        fail!(Shop::SOLD_OUT, "no {item} left");
    }
    let error = buy("tea").unwrap_err();
    assert_eq!(error.downcast_ref::<Error>().unwrap().message(), Some("no tea left"));
}

#[test]
fn coerce_and_fatal_panic_with_the_report() {
    let report = |run: fn()| *panic::catch_unwind(run).unwrap_err().downcast::<String>().unwrap();
    let coerced = report(|| disk_error().augment("saving").coerce());
    for part in ["OUT_OF_SPACE", "saving", "platter", file!()] {
        assert!(coerced.contains(part), "{coerced}");
    }
    assert!(report(|| fatal!(Code::INTERNAL, "{} pins", 3)).contains("3 pins"));
    assert_eq!(Ok::<_, Error>(5).coerce(), 5);
}
