//! Matrix Market files as people save them.

use std::io::Write;
use std::os::unix::fs::symlink;

use saddle::{Error, Flags, Matrix, array_shape, read_array, write_array};

use crate::support::{Dense, Random, dense, folder, matrix, refused};

const GENERAL: &str = "%%MatrixMarket matrix coordinate real general\n";

fn reader(test: &str) -> impl Fn(&[u8]) -> Result<Dense, Error> {
    let path = folder(test).join("k.mtx");
    move |bytes| {
        std::fs::write(&path, bytes).unwrap();
        Matrix::read(&path).map(|k| dense(&k))
    }
}

fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::default());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

#[test]
fn encodings_and_spellings_give_the_same_matrix() {
    let read = reader("spellings");
    let plain = format!("{GENERAL}% Größe\n2 2 3\n1 1 1.5\n2 1 -2e-100\n2 2 30\n");
    let marked = format!("\u{feff}{plain}");
    let utf16 = |text: &str, order: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(order).collect::<Vec<_>>();
    let texts = [
        plain.to_uppercase(),
        plain.replace('\n', "\r\n"),
        plain.replace('\n', "\r"),
        format!("\n{}", plain.replace('\n', " \n\n  ").replace(' ', "\t")),
        plain.trim_end().into(),
        plain.replace(' ', "\u{a0}"),
        plain.replace("1.5", "+.15D+01").replace("2e-100", "2.0-100").replace("30", "3.q1 % the last"),
        plain.replace("2 1 ", "2.000e+00 1.0 "),
        marked.clone(),
    ];
    let binaries = [
        utf16(&marked, u16::to_le_bytes),
        utf16(&marked, u16::to_be_bytes),
        utf16(&plain, u16::to_le_bytes),
        gzip(&utf16(&marked, u16::to_le_bytes)),
        [gzip(plain.as_bytes()), vec![0; 700]].concat(),
        [gzip(&plain.as_bytes()[..70]), gzip(&plain.as_bytes()[70..])].concat(),
    ];
    for file in texts.map(String::into_bytes).into_iter().chain(binaries) {
        assert_eq!(read(&file).unwrap(), [[1.5, 0.0], [-2e-100, 30.0]], "{}", file.escape_ascii());
    }
}

#[test]
fn formats_fields_and_symmetries() {
    let read = reader("kinds");
    let read = |text: &str| read(format!("%%MatrixMarket {text}").as_bytes()).unwrap();
    assert_eq!(read("matrix array real general\n2 2\n1\n2\n3\n4"), [[1.0, 3.0], [2.0, 4.0]]);
    assert_eq!(read("matrix array integer symmetric\n2 2\n1\n2\n3"), [[1.0, 2.0], [2.0, 3.0]]);
    assert_eq!(read("matrix array real skew-symmetric\n3 3\n1\n2\n3"), [[0., -1., -2.], [1., 0., -3.], [2., 3., 0.]]);
    assert_eq!(read("matrix array real general\n3 1\n1 2\n3"), [[1.0], [2.0], [3.0]]);
    assert_eq!(read("matrix coordinate pattern symmetric\n2 2 2\n1 1\n1 2"), [[1.0, 1.0], [1.0, 0.0]]);
    assert_eq!(read("matrix coordinate real skew-symmetric\n2 2 1\n2 1 5"), [[0.0, -5.0], [5.0, 0.0]]);
    assert_eq!(read("vector coordinate real general\n2 2\n2 5\n2 1"), [[0.0], [6.0]]);
}

#[test]
fn bad_files_are_refused_with_their_line() {
    let read = reader("bad");
    for (body, words) in [
        ("", "line 1: the file ends, expected its sizes"),
        ("2 2\n", "line 2: found \"2 2\", expected sizes: rows, columns, entries"),
        ("2 2 2\r\n1 1 1\r\n", "line 3: the file ends after 1 of its 2 entries"),
        ("2 2 1\n1 1 1\n2 2 1\n", "line 4: more entries follow"),
        ("2 2 1\n\n0 1 1\n", "line 4: the row is \"0\", expected 1..2"),
        ("2 2 1\n1 3 1\n", "line 3: the column is \"3\""),
        ("2 2 1\n1 1\n", "line 3: found \"1 1\", expected row, column, value"),
        ("2 2 1\n1 1 1 0\n", "line 3: found"),
        ("2 2 1\n1 1 1,5\n", "line 3: the value is \"1,5\""),
        ("2 2 1\n1 1 1-2\n", "line 3: the value is"),
        ("2 2 1\n1 1 1e999\n", "line 3: the value is"),
        ("2 2 1\n1 1 NaN\n", "line 3: the value is"),
        ("2000000000 2000000000 1\n1 1 1\n", "line 2: 1 entries are too few"),
        ("2000000000 2 999999999999999\n1 1 1\n", "line 3: the file ends after 1"),
        ("3000000000 2 1\n", "line 2: rows = 3000000000"),
    ] {
        refused(read(format!("{GENERAL}{body}").as_bytes()), words);
    }
    refused(read(b""), "line 1: the file ends, expected a banner");
    refused(read(b"2 2 1\n1 1 1\n"), "line 1: found \"2 2 1\"");
    refused(read(b"%%MatrixMarket matrix coordinate complex general\n"), "line 1: the matrix is complex");
    refused(read(b"%%MatrixMarket matrix array real general\n2 2\n1 2\n3 4\n"), "line 3: found several values");
    refused(
        read(b"%%MatrixMarket matrix coordinate real symmetric\n2 2 2\n2 1 1\n1 2 1"),
        "line 4: entries lie on both",
    );
    let packed = gzip(format!("{GENERAL}1 1 1\n1 1 1\n").as_bytes());
    refused(read(&packed[..packed.len() - 5]), "k.mtx");
    refused(Matrix::read("no such file"), "cannot read no such file");
}

#[test]
fn written_files_read_back_bit_for_bit() {
    let (dir, mut random) = (folder("round_trip"), Random(1));
    let mut values = vec![0.0, -0.0, f64::MAX, f64::MIN_POSITIVE, 5e-324, 0.1];
    values.extend(std::iter::repeat_with(|| f64::from_bits(random.bits())).filter(|v| v.is_finite()).take(994));
    let bits = |values: &[f64]| values.iter().map(|value| value.to_bits()).collect::<Vec<_>>();
    let diagonal: Vec<usize> = (0..1000).collect();
    for path in ["k.mtx", "k.mtx.gz"].map(|name| dir.join(name)) {
        Matrix::from_coo(1000, 1000, &diagonal, &diagonal, &values, Flags::NONE).unwrap().write(&path).unwrap();
        let mut back = Vec::new();
        Matrix::read(&path).unwrap().for_each_entry(|_, _, value| back.push(value)).unwrap();
        assert_eq!(bits(&back), bits(&values));

        write_array(&path, 250, 4, &values, 250).unwrap();
        assert_eq!(array_shape(&path).unwrap(), (250, 4));
        back.fill(1.0);
        read_array(&path, 250, 4, &mut back, 250).unwrap();
        assert_eq!(bits(&back), bits(&values));
        refused(read_array(&path, 4, 250, &mut back, 4), "the array is 250 x 4, expected 4 x 250");
    }
    assert_eq!(std::fs::read(dir.join("k.mtx.gz")).unwrap()[..2], [0x1f, 0x8b]);
    assert_eq!(dir.read_dir().unwrap().count(), 2, "no draft is left");
}

#[test]
fn writing_follows_a_link_and_reports_a_failure() {
    let dir = folder("link");
    matrix(&[[1.0]]).write(dir.join("k.mtx")).unwrap();
    symlink("k.mtx", dir.join("link.mtx")).unwrap();
    matrix(&[[2.0]]).write(dir.join("link.mtx")).unwrap();
    assert_eq!(dense(&Matrix::read(dir.join("k.mtx")).unwrap()), [[2.0]]);
    refused(matrix(&[[1.0]]).write(dir.join("missing/k.mtx")), "cannot write");
}
