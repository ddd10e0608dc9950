//! The [summary](minvar_kernel::summary) of the moving window, at a cost that does not grow with
//! the horizon.
//!
//! Time is cut into blocks as long as the window, so a window is a suffix of the last block and
//! a prefix of this one. The prefix grows by one stage at each step, and all the suffixes are
//! made when a block ends: a two-stack queue. Where the system is constant and nothing is
//! missing, each position needs the same matrix part in every block, so only vector parts are
//! computed. All of this is a cache: it is rebuilt from the history, to the bit, when it is stale.

use crate::arithmetic::ViewMut;
use crate::stage::{Header, History, Stage};
use minvar_kernel::summary::{self, matrix_len, vector_len};
use minvar_kernel::{STACK, Size, vectorized};

/// The shortest window for which summaries beat filtering: when their matrix parts repeat, and
/// when they do not.
const LEAST_REGULAR: usize = 3;
const LEAST_IRREGULAR: usize = 12;

#[derive(Debug, Clone, Copy)]
struct Tag {
    /// The epoch of the stretch, if it is regular.
    epoch: Option<u64>,
    /// Whether the summary exists and is accurate.
    sound: bool,
}

/// A row of matrix parts. Slot 0 is that of no steps, and slot n covers n stages.
#[derive(Debug)]
struct Shelf {
    numbers: Vec<f64>,
    stride: usize,
    tags: Vec<Tag>,
}

impl Shelf {
    fn new(d: usize, measurements: usize, slots: usize) -> Self {
        let stride = matrix_len(d, measurements);
        let mut numbers = vec![0.0; (slots + 1) * stride];
        summary::set_empty(d, &mut numbers);
        Self { numbers, stride, tags: vec![Tag { epoch: None, sound: true }; slots + 1] }
    }

    #[inline(always)]
    fn get(&self, slot: usize) -> &[f64] {
        &self.numbers[slot * self.stride..]
    }

    /// Claims a slot for the `len` stages that end at `last`. True if it must be computed.
    #[inline(always)]
    fn claim(&mut self, slot: usize, last: &Header, len: usize) -> bool {
        let epoch = (last.run >= len).then_some(last.epoch);
        let stale = epoch.is_none() || self.tags[slot].epoch != epoch;
        self.tags[slot].epoch = epoch;
        stale
    }

    /// The slot before this one, and this one.
    fn pair(&mut self, slot: usize) -> (&[f64], &mut [f64]) {
        let (before, this) = self.numbers[(slot - 1) * self.stride..].split_at_mut(self.stride);
        (before, this)
    }

    /// Makes a slot the one before it with a stage appended, and does the same to `vector`.
    #[inline(always)]
    fn extend(
        &mut self,
        slot: usize,
        stage: Stage<'_, impl Size>,
        vector: &mut [f64],
        work: &mut [f64],
    ) {
        if self.claim(slot, stage.header, slot) {
            self.extend_matrix(slot, stage, work);
        }
        summary::extend_vector((self.get(slot), vector), stage.motion(), stage.rows(), work);
    }

    #[inline(never)]
    fn extend_matrix(&mut self, slot: usize, stage: Stage<'_, impl Size>, work: &mut [f64]) {
        let (before, matrix) = self.pair(slot);
        let sound = summary::extend_matrix((matrix, before), stage.motion(), stage.rows(), work);
        self.tags[slot].sound = sound && self.tags[slot - 1].sound;
    }
}

/// Out of line, as a constant system needs it only while its first windows fill.
#[inline(never)]
fn join_matrices(
    size: impl Size,
    out: &mut [f64],
    earlier: &[f64],
    later: &[f64],
    work: &mut [f64],
) -> bool {
    summary::join_matrices(size, out, earlier, later, work)
}

#[derive(Debug)]
pub(super) struct Sliding {
    prefixes: Shelf,
    suffixes: Shelf,
    /// Whole windows, by the length of their prefix.
    windows: Shelf,
    single: Shelf,
    prefix_vector: Vec<f64>,
    suffix_vectors: Vec<f64>,
    vector: Vec<f64>,
    /// The step that the cache is ready for, and the length of the prefix before it.
    ready: (u64, usize),
}

impl Sliding {
    /// `None` for a window so short that filtering it is faster.
    pub fn new(d: usize, outputs: usize, span: usize) -> Option<Self> {
        (span >= LEAST_REGULAR).then(|| Self {
            prefixes: Shelf::new(d, outputs, span),
            suffixes: Shelf::new(d, d, span),
            windows: Shelf::new(d, d, span),
            single: Shelf::new(d, outputs, 1),
            prefix_vector: vec![0.0; vector_len(d)],
            suffix_vectors: vec![0.0; span * vector_len(d)],
            vector: vec![0.0; vector_len(d)],
            ready: (0, 0),
        })
    }

    /// Takes the arrival belief through the draft's window, and returns χ². `None` means that the
    /// window must be filtered instead, and `belief` is then unchanged.
    #[inline(always)]
    pub fn apply<S: Size>(
        &mut self,
        belief: &mut ViewMut<'_, S>,
        history: &History,
        work: &mut [f64],
    ) -> Option<f64> {
        let (size, span, steps) = (belief.size(), history.span(), history.steps());
        let stage = history.stage(size, 0);
        if span < LEAST_IRREGULAR && stage.header.run < span {
            return None;
        }
        if self.ready.0 != steps || self.ready.1 == span {
            vectorized!(history.size(), _ => self.rebuild(size, history, work));
        }
        let (prefix, n, mut stack) = (self.ready.1 + 1, vector_len(size.get()), [0.0; STACK]);
        self.ready = (steps + 1, prefix);
        let suffix = if steps < span as u64 { 0 } else { span - prefix };
        let (vector, later) =
            (&mut size.scratch(&mut stack, &mut self.vector)[..n], &mut self.prefix_vector[..n]);
        vector.copy_from_slice(later);
        self.prefixes.extend(prefix, stage, vector, work);
        later.copy_from_slice(vector);
        let mut whole = &self.prefixes;
        if suffix > 0 {
            let windows = &mut self.windows;
            if windows.claim(prefix, stage.header, span) {
                let (earlier, later) = (self.suffixes.get(suffix), self.prefixes.get(prefix));
                windows.tags[prefix].sound = self.suffixes.tags[suffix].sound
                    && self.prefixes.tags[prefix].sound
                    && join_matrices(size, windows.pair(prefix).1, earlier, later, work);
            }
            vector.copy_from_slice(&self.suffix_vectors[suffix * n..][..n]);
            summary::join_vectors(
                size,
                (windows.get(prefix), vector),
                (self.prefixes.get(prefix), later),
                work,
            );
            whole = windows;
        }
        if !whole.tags[prefix].sound {
            return None;
        }
        Some(summary::apply(belief, whole.get(prefix), vector, work))
    }

    /// Makes the suffixes that are still to be used, and the prefix before the draft.
    #[inline(always)]
    fn rebuild(&mut self, size: impl Size, history: &History, work: &mut [f64]) {
        let (n, span) = (vector_len(size.get()), history.span());
        // In an unbroken run this is the start of a block, which saves a division.
        let is_next = self.ready == (history.steps(), span);
        let done = if is_next { 0 } else { (history.steps() % span as u64) as usize };
        let longest = if history.steps() < span as u64 { 0 } else { span - done - 1 };
        let last = history.stage(size, done + 1).header;
        for len in 1..longest + 1 {
            let mut stack = [0.0; STACK];
            let vector = &mut size.scratch(&mut stack, &mut self.vector)[..n];
            vector.fill(0.0);
            self.single.extend(1, history.stage(size, done + len), vector, work);
            if self.suffixes.claim(len, last, len) {
                let sound = self.single.tags[1].sound && self.suffixes.tags[len - 1].sound;
                let (later, matrix) = self.suffixes.pair(len);
                self.suffixes.tags[len].sound =
                    sound && join_matrices(size, matrix, self.single.get(1), later, work);
            }
            let (later, out) = self.suffix_vectors[(len - 1) * n..][..2 * n].split_at_mut(n);
            summary::join_vectors(
                size,
                (self.suffixes.get(len), vector),
                (self.suffixes.get(len - 1), later),
                work,
            );
            out.copy_from_slice(vector);
        }
        self.prefix_vector[..n].fill(0.0);
        if done > 0 {
            self.catch_up(done, history, work);
        }
        self.ready.1 = done;
    }

    /// Only after a restart or a failed step, so the slower size will do.
    #[cold]
    fn catch_up(&mut self, done: usize, history: &History, work: &mut [f64]) {
        for len in 1..=done {
            self.prefixes.extend(len, history.at(done + 1 - len), &mut self.prefix_vector, work);
        }
    }
}
