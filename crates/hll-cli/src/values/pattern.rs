//! The matches of a regular expression, with a guard against quadratic time.
//!
//! One search takes linear time. But a search may have to read far past the match that it reports,
//! to rule out a better one, and the next search reads that text again.
//!
//! The regex crate doesn't say how far it read, so a second automaton measures that for some searches.
//! A bound from the matches and the length alone would also refuse `\w+` on a long line.

use anyhow::{Context, Result};
use regex::bytes::{CaptureLocations, Regex};
use regex_automata::hybrid::dfa::{Cache, DFA};
use regex_automata::{Anchored, Input};

use crate::input::Fault;
use crate::notices::excerpt;

/// In a shorter text, even quadratic time is little.
const GUARDED_LEN: usize = 8 << 10;
/// One match in this many is measured.
const MATCHES_PER_SAMPLE: u64 = 32;
/// About how many bytes of one text may be read again, beyond `REREADS_PER_BYTE` times its length.
const MAX_REREAD: u64 = 1 << 28;
const REREADS_PER_BYTE: u64 = 64;

/// One thread's means of searching. A shared regular expression would make threads contend.
#[derive(Clone)]
pub struct Pattern {
    regex: Regex,
    /// Where the capture groups matched, if any are wanted.
    locations: Option<CaptureLocations>,
    /// An automaton that shows how far a search reads. It is built for the first long text.
    probe: Option<Option<(DFA, Cache)>>,
}

/// One match.
pub struct Found<'a> {
    text: &'a [u8],
    whole: &'a [u8],
    locations: Option<&'a CaptureLocations>,
}

impl<'a> Found<'a> {
    /// A capture group's text, of which 0 is the whole match. `None` if the group took no part.
    pub fn group(&self, number: usize) -> Option<&'a [u8]> {
        match self.locations {
            Some(locations) => locations.get(number).map(|(start, end)| &self.text[start..end]),
            None => Some(self.whole),
        }
    }
}

/// The number of the capture group that has this name or number.
pub fn find_group(regex: &regex::Regex, wanted: &str) -> Result<usize> {
    let named = regex.capture_names().position(|name| name == Some(wanted));
    named.or(wanted.parse().ok().filter(|&number| number < regex.captures_len())).with_context(
        || {
            format!(
                "the pattern has no capture group {}; name one as in (?<user>\\w+)",
                excerpt(wanted)
            )
        },
    )
}

impl Pattern {
    /// Finding the capture groups is slower, so it is done only `with_groups`.
    pub fn new(regex: &regex::Regex, with_groups: bool) -> Result<Self> {
        let regex = Regex::new(regex.as_str())?;
        Ok(Self { locations: with_groups.then(|| regex.capture_locations()), regex, probe: None })
    }

    /// Calls `visit` on each match that isn't empty.
    pub fn for_each_match(
        &mut self,
        text: &[u8],
        mut visit: impl FnMut(Found) -> Result<(), Fault>,
    ) -> Result<(), Fault> {
        let (mut position, mut searches, mut reread) = (0, 0_u64, 0);
        while position < text.len() {
            let found = match &mut self.locations {
                Some(locations) => self.regex.captures_read_at(locations, text, position),
                None => self.regex.find_at(text, position),
            };
            let Some(found) = found else { break };
            if !found.is_empty() {
                visit(Found { text, whole: found.as_bytes(), locations: self.locations.as_ref() })?;
            }
            let (start, end) = (position, found.end());
            position = end + usize::from(found.is_empty());
            searches += 1;
            if text.len() >= GUARDED_LEN && searches.is_multiple_of(MATCHES_PER_SAMPLE) {
                let overrun = self.reach(text, start).saturating_sub(end) as u64;
                reread += overrun * MATCHES_PER_SAMPLE;
                // Estimates what is still to be read again, assuming that matches stay as frequent
                // and that each search reads up to the same place as this one. Reaching the limit first
                // could take minutes, since some patterns get only the slowest engine.
                let coming = overrun * overrun / 2 * searches / position as u64;
                let limit = MAX_REREAD + REREADS_PER_BYTE * text.len() as u64;
                if reread > limit / 32 && reread + coming > limit {
                    let cause = "the pattern reads far past each of its many matches, which would take too long on a line of this length; bound its .* or .+, as in .{0,100}";
                    return Err(Fault::Fatal(cause.into()));
                }
            }
        }
        Ok(())
    }

    /// The offset up to which a search from `start` reads.
    fn reach(&mut self, text: &[u8], start: usize) -> usize {
        let build = || {
            let config = DFA::config().unicode_word_boundary(true).skip_cache_capacity_check(true);
            let automaton = DFA::builder().configure(config).build(self.regex.as_str()).ok()?;
            let cache = automaton.create_cache();
            Some((automaton, cache))
        };
        let Some((automaton, cache)) = self.probe.get_or_insert_with(build) else { return start };
        // The automaton gives up on \b beside a byte outside ASCII. For an estimate, a letter will do.
        let is_ascii_only = automaton.get_nfa().look_set_any().contains_word_unicode();
        let usable = |byte: u8| if is_ascii_only && !byte.is_ascii() { b'x' } else { byte };
        let before: Vec<u8> = text[..start].last().map(|&byte| usable(byte)).into_iter().collect();
        let input = Input::new(&before).range(before.len()..).anchored(Anchored::No);
        let Ok(mut state) = automaton.start_state_forward(cache, &input) else { return start };
        for (offset, &byte) in text.iter().enumerate().skip(start) {
            match automaton.next_state(cache, state, usable(byte)) {
                Ok(next) if !next.is_dead() && !next.is_quit() => state = next,
                _ => return offset,
            }
        }
        text.len()
    }
}
