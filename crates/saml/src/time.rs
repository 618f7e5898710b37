//! SAML's instants (core, section 1.3.3), and comparing them with a clock that may be off.

use jiff::civil::DateTime;
use jiff::tz::Offset;
use jiff::{SignedDuration, Timestamp};
use samlward_xmlsec::Element;

use crate::refusal::{Checked, Reason, Refusal};

const CHECK_CLOCKS: &str =
    "Compare the clocks of this machine and the IdP. If they cannot agree, raise clock_skew.";

/// The present, give or take the allowed skew.
#[derive(Clone, Copy)]
pub(crate) struct Clock {
    pub now: Timestamp,
    pub skew: SignedDuration,
}

impl Clock {
    /// Refuses if `what` starts after now.
    pub fn check_started(self, what: &str, start: Option<Timestamp>) -> Checked<()> {
        match start {
            Some(start) if start.duration_since(self.now) > self.skew => {
                let refusal = Refusal::new(
                    Reason::NotYetValid,
                    format_args!("{what} is not valid yet"),
                    CHECK_CLOCKS,
                );
                Err(refusal.values(format_args!("a start no later than {}", self.now), start))
            }
            _ => Ok(()),
        }
    }

    /// Refuses if `what` ends now or earlier.
    pub fn check_not_ended(self, what: &str, end: Option<Timestamp>) -> Checked<()> {
        match end {
            Some(end) if self.now.duration_since(end) >= self.skew => {
                let refusal =
                    Refusal::new(Reason::Expired, format_args!("{what} has expired"), CHECK_CLOCKS);
                Err(refusal.values(format_args!("an end after {}", self.now), end))
            }
            _ => Ok(()),
        }
    }
}

/// An optional attribute that holds an instant. One that cannot be read is never taken as absent.
pub(crate) fn instant(element: Element<'_>, attribute: &str) -> Checked<Option<Timestamp>> {
    let Some(text) = element.attribute(attribute) else { return Ok(None) };
    parse(text).map(Some).ok_or_else(|| {
        Refusal::malformed(format_args!("{attribute} of {} is not a time", element.name()))
            .values("a time such as 2030-01-31T12:00:00Z", text)
    })
}

/// Reads an `xs:dateTime`. Without a zone it is UTC.
pub(crate) fn parse(text: &str) -> Option<Timestamp> {
    let text = text.trim();
    let (whole, rest) = text.split_at_checked("2030-01-31T12:00:00".len())?;
    let (fraction, zone) = rest.split_at(rest.find(['Z', '+', '-']).unwrap_or(rest.len()));
    let nanoseconds = match fraction.strip_prefix('.') {
        Some(digits) if !digits.is_empty() && digits.bytes().all(|byte| byte.is_ascii_digit()) => {
            format!("{digits:0<9.9}").parse().ok()?
        }
        None if fraction.is_empty() => 0,
        _ => return None,
    };
    let local = DateTime::strptime("%Y-%m-%dT%H:%M:%S", whole)
        .ok()?
        .with()
        .subsec_nanosecond(nanoseconds)
        .build()
        .ok()?;
    let offset = match zone {
        "" | "Z" => Offset::UTC,
        _ => jiff::fmt::strtime::parse("%:z", zone).ok()?.offset()?,
    };
    // .NET writes "never" as the last day of 9999, which a `Timestamp` cannot hold.
    offset.to_timestamp(local).ok().or((local.year() == 9999).then_some(Timestamp::MAX))
}

/// Reads an `xs:duration`. Months and years count from a fixed day.
pub(crate) fn parse_duration(text: &str) -> Option<SignedDuration> {
    let span = jiff::fmt::temporal::SpanParser::new().parse_span(text).ok()?;
    span.to_duration(jiff::civil::date(2001, 1, 1)).ok().filter(|it| !it.is_negative())
}

/// Writes whole seconds, since some IdPs cannot read long fractions.
pub(crate) fn format(instant: Timestamp) -> String {
    instant.strftime("%Y-%m-%dT%H:%M:%SZ").to_string()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_form_of_datetime_is_read() {
        for (text, expected) in [
            ("2030-01-31T12:00:00Z", "2030-01-31T12:00:00Z"),
            (" 2030-01-31T12:00:00 ", "2030-01-31T12:00:00Z"),
            ("2030-01-31T12:00:00.5Z", "2030-01-31T12:00:00.5Z"),
            ("2030-01-31T12:00:00.123456789123Z", "2030-01-31T12:00:00.123456789Z"),
            ("2030-01-31T12:00:00+02:00", "2030-01-31T10:00:00Z"),
            ("2030-01-31T12:00:00.25-01:30", "2030-01-31T13:30:00.25Z"),
        ] {
            assert_eq!(parse(text), Some(expected.parse().unwrap()), "{text}");
        }
        assert_eq!(parse("9999-12-31T23:59:59.9999999Z"), Some(Timestamp::MAX));
    }

    #[test]
    fn durations_are_read() {
        for (text, hours) in
            [("PT7200S", 2), ("P1DT1H", 25), ("P0Y0M30DT0H0M0.000S", 720), ("P1M", 744)]
        {
            assert_eq!(parse_duration(text), Some(SignedDuration::from_hours(hours)), "{text}");
        }
        assert_eq!(["", "1h", "-PT1H"].map(parse_duration), [None; 3]);
    }

    #[test]
    fn other_text_is_not_a_time() {
        let endings = ["00.Z", "00Zulu", "00+2", "00.é", "0é", "99Z", "00 UTC"];
        for text in endings.map(|end| format!("2030-01-31T12:00:{end}")) {
            assert_eq!(parse(&text), None, "{text}");
        }
        for text in ["", "soon", "2030-01-31", "2030-02-30T12:00:00Z"] {
            assert_eq!(parse(text), None, "{text}");
        }
    }
}
