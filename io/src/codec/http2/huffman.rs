//! The Huffman code of HPACK (RFC 7541 §5.2). It is canonical, so the lengths of its codes define
//! it.

/// Appends what `input` decodes to. Returns `None` if it is invalid.
pub fn decode(input: &[u8], out: &mut Vec<u8>) -> Option<()> {
    // The bits that are waiting stand at the top of `window`.
    let mut window = 0u64;
    let mut waiting = 0;
    let mut input = input.iter();
    loop {
        while waiting <= 56
            && let Some(&byte) = input.next()
        {
            window |= u64::from(byte) << (56 - waiting);
            waiting += 8;
        }
        let top = window >> 32;
        let length = (SHORTEST..=LONGEST).find(|&length| top < CODE.ends[length])?;
        if length > waiting {
            // The padding is less than a byte of ones.
            return (waiting < 8 && window.leading_ones() as usize == waiting).then_some(());
        }
        let place = CODE.firsts[length] + ((top - CODE.ends[length - 1]) >> (32 - length)) as usize;
        out.push(CODE.symbols[place].try_into().ok()?);
        window <<= length;
        waiting -= length;
    }
}

struct Code {
    /// The symbols, in the order of their codes.
    symbols: [u16; 257],
    /// For each length, the place in `symbols` of its first symbol.
    firsts: [usize; LONGEST + 1],
    /// For each length, where its codes end, when they are padded to 32 bits.
    ends: [u64; LONGEST + 1],
}

const CODE: Code = {
    let mut code = Code {
        symbols: [0; 257],
        firsts: [0; LONGEST + 1],
        ends: [0; LONGEST + 1],
    };
    let mut length = SHORTEST;
    let mut place = 0;
    while length <= LONGEST {
        code.firsts[length] = place;
        code.ends[length] = code.ends[length - 1];
        let mut symbol = 0;
        while symbol < LENGTHS.len() {
            if LENGTHS[symbol] as usize == length {
                code.symbols[place] = symbol as u16;
                code.ends[length] += 1 << (32 - length);
                place += 1;
            }
            symbol += 1;
        }
        length += 1;
    }
    code
};

const SHORTEST: usize = 5;
const LONGEST: usize = 30;
/// The length of each byte's code, and last that of EOS, which must never be sent (Appendix B).
const LENGTHS: [u8; 257] = [
    13, 23, 28, 28, 28, 28, 28, 28, 28, 24, 30, 28, 28, 30, 28, 28, 28, 28, 28, 28, 28, 28, 30, 28,
    28, 28, 28, 28, 28, 28, 28, 28, 6, 10, 10, 12, 13, 6, 8, 11, 10, 10, 8, 11, 8, 6, 6, 6, 5, 5,
    5, 6, 6, 6, 6, 6, 6, 6, 7, 8, 15, 6, 12, 10, 13, 6, 7, 7, 7, 7, 7, 7, 7, 7, 7, 7, 7, 7, 7, 7,
    7, 7, 7, 7, 7, 7, 7, 7, 8, 7, 8, 13, 19, 13, 14, 6, 15, 5, 6, 5, 6, 5, 6, 6, 6, 5, 7, 7, 6, 6,
    6, 5, 6, 7, 6, 5, 5, 6, 7, 7, 7, 7, 7, 15, 11, 14, 13, 28, 20, 22, 20, 20, 22, 22, 22, 23, 22,
    23, 23, 23, 23, 23, 24, 23, 24, 24, 22, 23, 24, 23, 23, 23, 23, 21, 22, 23, 22, 23, 23, 24, 22,
    21, 20, 22, 22, 23, 23, 21, 23, 22, 22, 24, 21, 22, 23, 23, 21, 21, 22, 21, 23, 22, 23, 23, 20,
    22, 22, 22, 23, 22, 22, 23, 26, 26, 20, 19, 22, 23, 22, 25, 26, 26, 26, 27, 27, 26, 24, 25, 19,
    21, 26, 27, 27, 26, 27, 24, 21, 21, 26, 26, 28, 27, 27, 27, 20, 24, 20, 21, 22, 21, 21, 23, 22,
    22, 25, 25, 24, 24, 26, 23, 26, 27, 26, 26, 27, 27, 27, 27, 27, 28, 27, 27, 27, 27, 27, 26, 30,
];
