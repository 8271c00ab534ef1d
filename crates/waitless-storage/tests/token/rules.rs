//! The rules, by example.

use waitless_storage::token::{Token, TokenKind, Tokenizer};

use crate::{check, tokenize};

#[test]
fn whitespace_yields_nothing() {
    check("", "");
    check(" \t\n\x0B\x0C\r\u{85}\u{A0}\u{2028}\u{3000}", "");
    check("a\x0Bb\u{A0}c", "alpha:a|alpha:b|alpha:c");
}

#[test]
fn words_and_numbers_are_separate_runs() {
    check("aBc123", "alpha:abc|numeric:123");
    check("3.14", "numeric:3|other:.|numeric:14");
    check("Ⅳa 1Ⅳ ٣1", "alpha:iva|numeric:1iv|numeric:٣1");
    check("日本語です。", "alpha:日本語てす|other:");
}

#[test]
fn any_other_character_stands_alone() {
    check("\0\x1F&amp;", "other:\0|other:\x1F|other:&|alpha:amp|other:;");
    check("\u{FEFF}—€™", "other:|other:|other:|other:tm");
    check(b"a\xFFb\xE2\x82", "alpha:a|other:|alpha:b|other:|other:");
}

#[test]
fn text_is_folded() {
    check(
        "Straße É Йод ς が 한 ½",
        "alpha:strasse|alpha:e|alpha:иод|alpha:σ|alpha:か|alpha:한|numeric:12",
    );
}

#[test]
fn a_mark_that_is_not_alphabetic_ends_the_word() {
    check("e\u{301}s", "alpha:e|other:|alpha:s");
    check("क्या", "alpha:क|other:|alpha:या");
}

#[test]
fn markup_is_raw() {
    check("<É:b-1 c = '>' d=\"/>\">", "xml_start_tag:É:b-1");
    check("<Br/><a b='c'/><a / >", "xml_empty_tag:Br|xml_empty_tag:a|xml_start_tag:a");
    check("</A>", "xml_end_tag:A");
    check("<?xml A>?><?>?>", "xml_processing_instruction:xml A>|xml_processing_instruction:>");
    check("<!-- A -> --><!-->--->", "xml_comment: A -> |xml_comment:>-");
    check("<![CDATA[<A>]]]>", "xml_cdata:<A>]");
    check("<![ IGNORE [A]]>", "xml_conditional: IGNORE |alpha:a|other:]|other:]|other:>");
    check("<!ELEMENT a [b]>", "xml_definition:ELEMENT a [b]");
    check("</ a><1", "other:<|other:/|alpha:a|other:>|other:<|numeric:1");
    assert_eq!(tokenize(b"<!--\xFF-->", false)[0].text, b"\xFF");
    assert_eq!(Tokenizer::new(b"<!--\xFF-->").next_token().as_str(), None);
}

#[test]
fn unterminated_markup_keeps_its_kind() {
    check("<a b='>", "xml_start_tag:a");
    check("<a/", "xml_start_tag:a");
    check("</a b", "xml_end_tag:a");
    check("<?a?", "xml_processing_instruction:a?");
    check("<!-- abc", "xml_comment: abc");
    check("<![a b", "xml_conditional:a b");
    check("<!A 'b>", "xml_definition:A 'b>");
}

#[test]
fn ranges_cover_the_source_of_each_token() {
    let source = format!(" Größe <a b='c'>{}!", "x".repeat(2000));
    let ranges: Vec<_> = tokenize(source.as_bytes(), false).into_iter().map(|t| t.range).collect();
    assert_eq!(ranges, [1..8, 9..18, 18..2018, 2018..2019]);
}

#[test]
fn the_cut_comes_after_folding() {
    check("Ａ".repeat(1024), &format!("alpha:{}", "a".repeat(1024)));
    check("½".repeat(600) + "a", &format!("numeric:{}|alpha:a", "12".repeat(512)));
    check(format!("<{}>", "n".repeat(1025)), &format!("xml_start_tag:{}", "n".repeat(1024)));
}

#[test]
fn a_token_set_by_hand_borrows_its_text_unchanged() {
    let text = b"Not Folded\xFF";
    let mut token = Token::default();
    token.set(text);
    token.set_kind(TokenKind::Numeric);
    token.set_count(70_000);
    assert!(std::ptr::eq(token.as_bytes(), text));
    assert_eq!((token.kind(), token.count()), (TokenKind::Numeric, 70_000));
    assert_eq!(Token::new(TokenKind::Alpha, b"word"), Tokenizer::new(b"WORD").next_token());
}

#[test]
fn text_set_over_a_word_is_checked_for_utf8_afresh() {
    let mut tokens = Tokenizer::new(b"word");
    let mut token = tokens.next_token();
    token.set(b"\xFF");
    assert_eq!(token.as_str(), None);
}

#[test]
fn a_clone_goes_on_from_the_same_place() {
    let mut tokens = Tokenizer::new(b"one two three");
    tokens.next_token();
    assert_eq!(tokens.clone().next_token().as_str(), Some("two"));
    assert_eq!(tokens.next_token().as_str(), Some("two"));
}
