//! Numbers as C, Fortran and scripting languages print them.

/// A real number. Fortran's `1.0D+00`, `1.0Q+00` and `1.0-100` are understood; one too large for a double is not.
pub fn real(word: &[u8]) -> Option<f64> {
    let text = std::str::from_utf8(word).ok()?;
    let value = text.parse().ok().or_else(|| fortran_real(text))?;
    (f64::is_finite(value) || !word.iter().any(u8::is_ascii_digit)).then_some(value)
}

fn fortran_real(text: &str) -> Option<f64> {
    // Fortran drops the letter only from an exponent of three digits, so `1-2` stays an error.
    let bare = || Some(text.split_at(text.rfind(['+', '-'])?)).filter(|(m, e)| m.contains('.') && e.len() == 4);
    let (mantissa, exponent) = text.split_once(['d', 'D', 'q', 'Q']).or_else(bare)?;
    (text.len() < 1000).then(|| format!("{mantissa}e{exponent}").parse().ok())?
}

/// A count or an index, which may have been printed as a real number.
pub fn whole(word: &[u8]) -> Option<usize> {
    let from_real = || real(word).filter(|x| x.fract() == 0.0 && (0.0..9e15).contains(x)).map(|x| x as usize);
    std::str::from_utf8(word).ok()?.parse().ok().or_else(from_real)
}
