//! The payload of an index block: a few numbers, the lengths of a few arrays, and the arrays, each on a multiple of 8.

use crate::kmer::word::Bases;

pub fn join(numbers: &[u64], arrays: &[&[u8]]) -> Vec<u8> {
    let size = 8 * numbers.len() + arrays.iter().map(|array| 16 + array.len()).sum::<usize>();
    let mut payload = Vec::with_capacity(size);
    payload.extend_from_slice(bytemuck::cast_slice(numbers));
    payload.extend(arrays.iter().flat_map(|array| (array.len() as u64).to_le_bytes()));
    for array in arrays {
        payload.resize(payload.len().next_multiple_of(8), 0);
        payload.extend_from_slice(array);
    }
    payload
}

pub fn split<const NUMBERS: usize, const ARRAYS: usize>(payload: &[u8]) -> Option<([u64; NUMBERS], [&[u8]; ARRAYS])> {
    let (mut end, mut arrays) = (8 * (NUMBERS + ARRAYS), [&payload[..0]; ARRAYS]);
    for (i, array) in arrays.iter_mut().enumerate() {
        let start = end.next_multiple_of(8);
        end = start.checked_add(u64::load(payload, 8 * (NUMBERS + i)) as usize)?;
        *array = payload.get(start..end)?;
    }
    (end == payload.len()).then(|| (std::array::from_fn(|i| u64::load(payload, 8 * i)), arrays))
}
