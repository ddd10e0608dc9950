//! The options that the log reader's messages mention, as Python's keyword arguments.

use minvar_logs::Mention;

/// For `read_log`, which has every option but `late`. It reads files, so it has the command's words
/// for what is in them.
pub fn for_files(mention: &Mention) -> Option<String> {
    match mention {
        Mention::Word("late", _) | Mention::UnevenTime | Mention::Gaps => None,
        Mention::Key(key) => Some((*key).into()),
        Mention::Switch(key) => Some(format!("{key}=True")),
        Mention::Word(key, value) => Some(format!("{key}={value:?}")),
        Mention::Literal(key, value) => Some(format!("{key}={value}")),
    }
}

/// For the calls that take times as `t`, which have only `time_zone` and `late`.
pub fn for_arrays(mention: &Mention) -> Option<String> {
    match mention {
        Mention::Key("time_zone") => for_files(mention),
        Mention::Word("late", _) => Some("the option late".into()),
        Mention::UnevenTime => Some("t is uneven: it".into()),
        Mention::Gaps => Some("NaN".into()),
        _ => None,
    }
}
