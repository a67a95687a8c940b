//! The three doors, as metrics and logs name them.

/// The value of the `door` label.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Door {
    Dns,
    Http,
    Ri,
}

impl Door {
    pub const ALL: [Self; 3] = [Self::Dns, Self::Http, Self::Ri];

    pub fn name(self) -> &'static str {
        match self {
            Self::Dns => "dns",
            Self::Http => "http",
            Self::Ri => "ri",
        }
    }
}
