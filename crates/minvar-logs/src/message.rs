//! The text of an error or a warning, with the options that it mentions kept as data. Each caller
//! spells those in its own way, and text from a log is never taken for one.

/// What callers name in different ways. An option goes by its key in [`Options::set`](crate::Options::set).
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Mention {
    /// An option, whatever its value.
    Key(&'static str),
    /// A switch that is on.
    Switch(&'static str),
    /// An option with a value of text, without quotes.
    Word(&'static str, String),
    /// An option with a value that is a number, or text in quotes.
    Literal(&'static str, String),
    /// The times, as the subject of "jumps". A file has them in a column, and memory in an array.
    UnevenTime,
    /// What stands for missing readings.
    Gaps,
}

impl Mention {
    pub(crate) fn word(key: &'static str, value: &str) -> Self {
        Self::Word(key, value.into())
    }

    /// As the command has it. It has every option, each as a flag.
    pub(crate) fn for_command(&self) -> Option<String> {
        let flag = |key: &str| format!("--{}", key.replace('_', "-"));
        Some(match self {
            Self::Key(key) | Self::Switch(key) => flag(key),
            Self::Word(key, value) | Self::Literal(key, value) => format!("{} {value}", flag(key)),
            Self::UnevenTime => "the time".into(),
            Self::Gaps => "empty cells".into(),
        })
    }
}

#[derive(Debug, Clone, PartialEq, Eq)]
enum Part {
    Text(String),
    Mention(Mention),
    Advice { before: &'static str, option: Mention, after: &'static str },
}

/// It has no `Display`, so that `format!` cannot turn its mentions into text unnoticed.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(crate) struct Message(Vec<Part>);

impl Message {
    /// A clause that is left out for a caller without this option.
    pub fn advice(before: &'static str, option: Mention, after: &'static str) -> Self {
        Self(vec![Part::Advice { before, option, after }])
    }

    pub fn join(messages: Vec<Self>, separator: &str) -> Self {
        messages.into_iter().reduce(|all, next| all.and(separator).and(next)).unwrap_or_default()
    }

    pub fn and(mut self, more: impl Into<Self>) -> Self {
        self.0.extend(more.into().0);
        self
    }

    pub fn has_mention(&self) -> bool {
        self.0.iter().any(|part| !matches!(part, Part::Text(_)))
    }

    /// Where `spell` gives `None`, advice is left out, and any other mention is as the command has it.
    pub fn spelt(&self, spell: impl Fn(&Mention) -> Option<String>) -> String {
        let text = |part: &Part| match part {
            Part::Text(text) => Some(text.clone()),
            Part::Mention(mention) => spell(mention).or_else(|| mention.for_command()),
            Part::Advice { before, option, after } => {
                spell(option).map(|option| format!("{before}{option}{after}"))
            }
        };
        self.0.iter().filter_map(text).collect()
    }

    pub fn to_flags(&self) -> String {
        self.spelt(Mention::for_command)
    }
}

impl<T: Into<String>> From<T> for Message {
    fn from(text: T) -> Self {
        Self(vec![Part::Text(text.into())])
    }
}

impl From<Mention> for Message {
    fn from(mention: Mention) -> Self {
        Self(vec![Part::Mention(mention)])
    }
}

/// A [`Message`] of these parts: format strings, other text, mentions and messages.
macro_rules! message {
    (@part $text:literal) => { format!($text) };
    (@part $other:expr) => { $other };
    ($($part:expr),+ $(,)?) => {
        $crate::message::Message::default()$(.and($crate::message::message!(@part $part)))+
    };
}
pub(crate) use message;
