//! Seeded damage to good input.

use crate::properties;
use crate::support::{Random, folder};

/// Each sample is accepted, and of its damaged copies some are accepted and some refused.
fn damage(samples: &[&[u8]], property: impl Fn(&[u8]) -> bool) {
    const TRIES: usize = 600;
    let mut random = Random(7);
    for sample in samples {
        assert!(property(sample), "{}", sample.escape_ascii());
        let damaged = std::iter::repeat_with(|| {
            let mut bytes = sample.to_vec();
            for _ in 0..=random.below(3) {
                let (at, own) = (random.below(bytes.len()), sample[random.below(sample.len())]);
                match random.below(5) {
                    0 => bytes[at] = random.bits() as u8,
                    1 => bytes[at] = own,
                    2 => bytes.insert(at, own),
                    3 => bytes[at] = 255 - random.below(4) as u8,
                    _ => drop(bytes.remove(at)),
                }
            }
            bytes
        });
        assert!((1..TRIES).contains(&damaged.take(TRIES).filter(|bytes| property(bytes)).count()));
    }
}

#[test]
fn damaged_files() {
    let scratch = folder("damaged").join("k.mtx");
    let samples: [&[u8]; 2] = [
        b"%%MatrixMarket matrix coordinate real symmetric\n% note\n3 3 3\n1 1 1.5D+00\n3 1 -2.0-100\n3 2 7\n",
        b"%%MatrixMarket matrix array integer skew-symmetric\r\n3 3\r\n11\r\n22\r\n33\r\n",
    ];
    damage(&samples, |bytes| properties::market(bytes, &scratch));
}

#[test]
fn damaged_arrays() {
    let samples: [&[u8]; 4] = [
        &[0x00, 3, 3, 4, 0, 2, 3, 5, 0, 2, 1, 2, 0],
        &[0x13, 3, 3, 4, 1, 3, 4, 5, 1, 3, 2, 3],
        &[0x20, 4, 3, 4, 0, 3, 3, 1, 2, 0, 0, 1],
        &[0x3b, 4, 4, 3, 1, 4, 6, 1, 0, 2, 4, 2],
    ];
    damage(&samples, properties::import);
}

#[test]
fn damaged_options() {
    let samples: [&[u8]; 2] = [
        b"rtol=1e-10, max_iter=200 Method=GMRES restart=30 max_memory=4G",
        b"precond=augmented precond.alpha=0.25 precond.a=cg precond.a.precond=ic precond.a.precond.drop=1e-2",
    ];
    damage(&samples, properties::options);
}
