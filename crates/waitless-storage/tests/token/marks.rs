//! `keep_marks`: whole words, and one answer for canonically equivalent text.

use std::sync::LazyLock;

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::select;
use unicode_normalization::UnicodeNormalization;
use unicode_normalization::char::canonical_combining_class;

use crate::{listing, model, seeded, tokenize};

/// Every character that normalisation can change or move, but for the Hangul syllables.
static UNSTABLE: LazyLock<Vec<char>> = LazyLock::new(|| {
    let unstable = |&c: &char| canonical_combining_class(c) != 0 || !c.nfd().eq([c]);
    ('\0'..'가').chain('\u{F900}'..'\u{30000}').filter(unstable).collect()
});

const COMMON: &[char] = &[
    'a', 'E', '1', ' ', '=', 'α', 'ᾳ', 'か', 'क', 'ක', 'ب', 'ก', '하', '한', 'ㄱ', 'ㅏ',
    '\u{1112}', '\u{1161}', '\u{11AB}', '\u{301}', '\u{323}', '\u{338}', '\u{345}', '\u{34F}',
    '\u{363}', '\u{5B0}', '\u{64E}', '\u{651}', '\u{654}', '\u{93C}', '\u{94D}', '\u{DD9}',
    '\u{DCA}', '\u{E38}', '\u{E48}', '\u{F73}', '\u{F77}', '\u{200C}', '\u{3099}', '\u{FF9E}',
];

#[track_caller]
fn assert_one_answer(text: &str) -> String {
    let answer = listing(text, true);
    assert_eq!(listing(text.nfc().collect::<String>(), true), answer, "NFC of {text:?}");
    assert_eq!(listing(text.nfd().collect::<String>(), true), answer, "NFD of {text:?}");
    answer
}

#[test]
fn words_with_marks_and_joiners_stay_whole() {
    for word in ["क्या", "हिन्दी", "தமிழ்", "ไม่", "كَتَبَ", "한국어"]
    {
        assert_eq!(assert_one_answer(word), format!("alpha:{word}"));
    }
    assert_eq!(assert_one_answer("ශ්\u{200D}රී"), "alpha:ශ්රී");
    assert_eq!(assert_one_answer("می\u{200C}خواهم"), "alpha:میخواهم");
}

#[test]
fn accents_fold_away_composed_or_not() {
    assert_eq!(
        assert_one_answer("Résumé Việt がっこう ᾠδή \u{95B}रा Йод"),
        "alpha:resume|alpha:viet|alpha:かっこう|alpha:ωιδη|alpha:जरा|alpha:иод"
    );
}

#[test]
fn marks_that_stay_are_put_in_canonical_order() {
    assert_eq!(assert_one_answer("ب\u{651}\u{64E}"), "alpha:ب\u{64E}\u{651}");
    assert_eq!(assert_one_answer("ᾳ\u{363}"), "alpha:α\u{363}ι");
}

#[test]
fn a_mark_belongs_to_whatever_is_before_it() {
    assert_eq!(
        assert_one_answer("1\u{20E3}2 ≠ \u{301}\u{302}a"),
        "numeric:12|other:=|other:|alpha:a"
    );
}

#[test]
fn every_unstable_character_gives_one_answer() {
    for c in UNSTABLE.iter().copied().chain('가'..='힣') {
        assert_one_answer(&format!("{c} a{c}b 1{c}2 .{c}"));
    }
}

#[test]
fn the_cut_falls_in_the_same_place() {
    for tail in ["한한", "ᾳ\u{363}\u{5B0}", "\u{651}\u{64E}\u{E48}\u{E38}", "éé"] {
        for len in 1014..1026 {
            assert_one_answer(&("a".repeat(len) + tail));
        }
    }
    assert_one_answer(&"한".repeat(400));
    assert_one_answer(&format!("a{}\u{64E}", "\u{651}".repeat(600)));
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn any_text_gives_one_answer(
        chars in vec(prop_oneof![3 => select(COMMON), 1 => select(&UNSTABLE[..])], 0..12),
    ) {
        let text = String::from_iter(chars);
        assert_one_answer(&text);
        assert_eq!(tokenize(text.as_bytes(), true), model::tokenize(text.as_bytes(), true));
    }
}
