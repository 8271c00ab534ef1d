//! Inputs that JASS gets wrong.

use crate::check;

#[test]
fn a_less_than_sign_without_a_name_opens_no_tag() {
    check("a<", "alpha:a|other:<");
    check(b"<\xFFa>", "other:<|other:|alpha:a|other:>");
    check(b"</\xFFa>", "other:<|other:/|other:|alpha:a|other:>");
}

#[test]
fn any_ascii_letter_opens_a_definition() {
    check("<!x", "xml_definition:x");
    check("<!>", "other:<|other:!|other:>");
    check("<!doctype html>", "xml_definition:doctype html");
}

#[test]
fn an_end_tag_gives_only_its_name() {
    check("</a >", "xml_end_tag:a");
}

#[test]
fn a_quote_opens_a_value_only_after_an_equals_sign() {
    check("<a b=it's>one</a> two", "xml_start_tag:a|alpha:one|xml_end_tag:a|alpha:two");
}

#[test]
fn definitions_skip_quotes_and_a_doctype_ends_at_its_subset() {
    check(r#"<!ENTITY d "e>f">"#, r#"xml_definition:ENTITY d "e>f""#);
    check(
        r#"<!DOCTYPE a [<!ENTITY b "c">]>"#,
        r#"xml_definition:DOCTYPE a |xml_definition:ENTITY b "c"|other:]|other:>"#,
    );
}

#[test]
fn a_conditional_does_not_reach_for_a_distant_bracket() {
    check(
        "<![endif]--> <p>hi</p> a[1]",
        "other:<|other:!|other:[|alpha:endif|other:]|other:-|other:-|other:>|\
         xml_start_tag:p|alpha:hi|xml_end_tag:p|alpha:a|other:[|numeric:1|other:]",
    );
}

#[test]
fn short_unterminated_comments_and_cdata_keep_their_kind() {
    check("<!--ab", "xml_comment:ab");
    check("<![CDATA[ab", "xml_cdata:ab");
}

#[test]
fn the_cut_stops_before_the_first_character_that_does_not_fit() {
    let start = "a".repeat(1023);
    check(format!("{start}αz"), &format!("alpha:{start}"));
    check(format!("<!--{start}αz-->"), &format!("xml_comment:{start}"));
}

#[test]
fn each_byte_of_a_malformed_character_is_an_empty_token() {
    check(b"\xC1\x81", "other:|other:");
    check(b"\xED\xA0\x80", "other:|other:|other:");
    check(b"\xF4\x90\x80\x80", "other:|other:|other:|other:");
}

#[test]
fn mappings_that_begin_with_a_hex_letter_are_read_rightly() {
    check("\u{A640} \u{AB5D}", "alpha:\u{A641}|alpha:\u{AB37}");
}

#[test]
fn recent_capitals_are_folded() {
    check("\u{1C90} \u{16EA0}", "alpha:\u{10D0}|alpha:\u{16EBB}");
}

#[test]
fn no_word_is_empty_or_holds_a_space() {
    check("\u{FDFA} \u{FDFB}", "alpha:صلىاللهعليهوسلم|alpha:جلجلاله");
    check("\u{FF9E}", "other:");
}

#[test]
fn nothing_is_read_past_the_end() {
    check(&b"abc"[..1], "alpha:a");
    check(&"aé".as_bytes()[..2], "alpha:a|other:");
}
