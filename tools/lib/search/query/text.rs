//! Writes numbers and users' text so that they stay what they are in each format.

use std::borrow::Cow;
use std::io::Write;

/// The numbers below this have at most eight digits, which fit in a word.
const EIGHT_DIGITS: u64 = 100_000_000;

/// The eight digits of a number, as the bytes 0 to 9 with the first in the lowest.
#[inline(always)]
fn eight_digits(number: u64) -> u64 {
    // Each step splits every field in two. The products and shifts divide all fields at once, by 100 and then by 10.
    let fours = (number / 10_000) | (number % 10_000) << 32;
    let hundreds = ((fours * 10_486) >> 20) & 0x0000_007f_0000_007f;
    let twos = hundreds | (fours - 100 * hundreds) << 16;
    let tens = ((twos * 103) >> 10) & 0x000f_000f_000f_000f;
    tens | (twos - 10 * tens) << 8
}

/// Appends the last `count` of eight digits.
#[inline(always)]
fn last_digits(digits: u64, count: u32, out: &mut Vec<u8>) {
    const ZEROS: u64 = u64::from_le_bytes(*b"00000000");
    let end = out.len() + count as usize;
    // A copy of a fixed length is faster, and what is too much is cut off again.
    out.extend_from_slice(&((digits | ZEROS) >> (u64::BITS - 8 * count)).to_le_bytes());
    out.truncate(end);
}

/// An integer in decimal.
#[inline(always)]
pub fn integer(value: u64, out: &mut Vec<u8>) {
    if value >= EIGHT_DIGITS {
        return long_integer(value.into(), out);
    }
    let digits = eight_digits(value);
    last_digits(digits, 8 - (digits | 1 << (u64::BITS - 1)).trailing_zeros() / 8, out);
}

#[inline(never)]
fn long_integer(value: u128, out: &mut Vec<u8>) {
    out.extend_from_slice(itoa::Buffer::new().format(value).as_bytes());
}

/// A quotient rounded to `PLACES` decimals, or 0 if there is nothing to divide by.
#[inline(always)]
pub fn quotient<const PLACES: u32>(dividend: u128, divisor: u64, out: &mut Vec<u8>) {
    let scale = 10u64.pow(PLACES);
    let divisor = divisor.max(1);
    // Dividing 64 bits is far quicker, and nearly every value fits.
    let part = if let Ok(small) = u32::try_from(dividend) {
        let scaled = (u64::from(small) * scale + divisor / 2) / divisor;
        integer(scaled / scale, out);
        scaled % scale
    } else {
        let scaled = dividend.saturating_mul(scale.into()).saturating_add((divisor / 2).into()) / u128::from(divisor);
        long_integer(scaled / u128::from(scale), out);
        (scaled % u128::from(scale)) as u64
    };
    out.push(b'.');
    last_digits(eight_digits(part), PLACES, out);
}

/// Valid UTF-8 with no control character and no line separator. Each byte of anything else becomes `\xNN`.
#[inline]
pub fn printable(bytes: &[u8]) -> Cow<'_, [u8]> {
    if bytes.iter().fold(true, |plain, byte| plain & (b' '..=b'~').contains(byte)) {
        return bytes.into();
    }
    let mut text = Vec::new();
    let escape = |bytes: &[u8], text: &mut Vec<u8>| bytes.iter().for_each(|byte| drop(write!(text, "\\x{byte:02x}")));
    for chunk in bytes.utf8_chunks() {
        for character in chunk.valid().chars() {
            let mut buffer = [0; 4];
            let encoded = character.encode_utf8(&mut buffer).as_bytes();
            let breaks = character.is_control() || matches!(character, '\u{2028}' | '\u{2029}');
            if breaks { escape(encoded, &mut text) } else { text.extend_from_slice(encoded) }
        }
        escape(chunk.invalid(), &mut text);
    }
    text.into()
}

/// A quoted JSON string.
pub fn json_string(bytes: &[u8], out: &mut Vec<u8>) {
    serde_json::to_writer(out, &String::from_utf8_lossy(&printable(bytes))).expect("a vector takes any string");
}

/// A spreadsheet would run a cell that starts like a formula, so an apostrophe goes first.
pub fn csv_cell(bytes: &[u8], out: &mut Vec<u8>) {
    let text = printable(bytes);
    let formula = matches!(text.trim_ascii_start().first(), Some(b'=' | b'+' | b'-' | b'@'));
    // Where the list separator is a semicolon, a spreadsheet would start a new cell at one that is not quoted.
    let quoted = text.iter().any(|byte| b",\";".contains(byte));
    out.extend(quoted.then_some(b'"').into_iter().chain(formula.then_some(b'\'')));
    for &byte in text.iter() {
        out.extend(std::iter::repeat_n(byte, 1 + usize::from(byte == b'"')));
    }
    out.extend(quoted.then_some(b'"'));
}

/// A sample's name in a list of `name:hits`, with the list's own signs percent-encoded.
pub fn listed_name(name: &str) -> String {
    name.replace('%', "%25").replace(',', "%2C").replace(':', "%3A")
}

#[test]
fn numbers_are_spelled_as_the_standard_library_spells_them() {
    let mut rng = fastrand::Rng::with_seed(1);
    let around_powers = (0..20).flat_map(|power| [10u64.pow(power) - 1, 10u64.pow(power)]);
    for value in (0..20_000).chain(around_powers).chain((0..200_000).map(|_| rng.u64(..) >> rng.u32(..64))) {
        let mut text = Vec::new();
        integer(value, &mut text);
        text.push(b' ');
        quotient::<4>(value.into(), 10_000, &mut text);
        assert_eq!(String::from_utf8(text).unwrap(), format!("{value} {}.{:04}", value / 10_000, value % 10_000));
    }
}
