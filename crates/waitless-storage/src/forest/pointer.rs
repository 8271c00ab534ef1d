//! Logical pointers, and the addresses that they hold.

use std::fmt;
use std::sync::atomic::{AtomicU64, Ordering};

const ADDRESS_BITS: u32 = 55;
const MARK: u64 = 1 << ADDRESS_BITS;
const ABA_SHIFT: u32 = ADDRESS_BITS + 1;

/// A one-word logical pointer to a value in a [`GcPoolForest`](super::GcPoolForest).
///
/// From the low end it holds a 55-bit address, a mark and an 8-bit ABA count. No address is given
/// out twice in a process. The mark and the count are yours: they start clear, take part in `==`
/// and in compare-and-swap, and are ignored by [`Guard::resolve`](super::Guard::resolve).
///
/// # Progress
///
/// Nothing is shared.
#[doc(alias("GcPointer", "gc_pointer_raw"))]
#[derive(Clone, Copy, Default, PartialEq, Eq, Hash)]
#[repr(transparent)]
pub struct GcPtr(u64);

impl GcPtr {
    /// The pointer to nothing, which is also the default.
    pub const NULL: Self = Self(0);

    /// Any word is a pointer, though it may resolve to nothing.
    pub const fn from_bits(bits: u64) -> Self {
        Self(bits)
    }

    /// The whole word. It means nothing to another process.
    pub const fn to_bits(self) -> u64 {
        self.0
    }

    /// The address alone, for comparing pointers whatever their marks and counts.
    pub const fn address(self) -> u64 {
        self.0 & (MARK - 1)
    }

    /// Whether the address is null.
    pub const fn is_null(self) -> bool {
        self.address() == 0
    }

    /// Whether the mark is set.
    pub const fn is_marked(self) -> bool {
        self.0 & MARK != 0
    }

    /// This pointer with its mark set or cleared.
    #[must_use]
    pub const fn with_mark(self, mark: bool) -> Self {
        Self(if mark { self.0 | MARK } else { self.0 & !MARK })
    }

    /// The ABA count.
    pub const fn aba(self) -> u8 {
        (self.0 >> ABA_SHIFT) as u8
    }

    /// This pointer with another ABA count.
    #[must_use]
    pub const fn with_aba(self, count: u8) -> Self {
        Self(self.0 & ((1 << ABA_SHIFT) - 1) | (count as u64) << ABA_SHIFT)
    }

    /// This pointer with its ABA count one higher, wrapping.
    #[must_use]
    pub const fn next_aba(self) -> Self {
        self.with_aba(self.aba().wrapping_add(1))
    }
}

impl fmt::Debug for GcPtr {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("GcPtr")
            .field("address", &format_args!("{:#x}", self.address()))
            .field("marked", &self.is_marked())
            .field("aba", &self.aba())
            .finish()
    }
}

/// A [`GcPtr`] that threads share. Its methods act on the whole word, as [`AtomicU64`]'s do.
///
/// # Progress
///
/// Wait-free: one instruction.
#[derive(Default)]
#[repr(transparent)]
pub struct AtomicGcPtr(AtomicU64);

impl AtomicGcPtr {
    /// A cell that holds `pointer`.
    pub const fn new(pointer: GcPtr) -> Self {
        Self(AtomicU64::new(pointer.0))
    }

    /// Reads the pointer.
    #[inline]
    pub fn load(&self, order: Ordering) -> GcPtr {
        GcPtr(self.0.load(order))
    }

    /// Writes the pointer.
    #[inline]
    pub fn store(&self, pointer: GcPtr, order: Ordering) {
        self.0.store(pointer.0, order);
    }

    /// Writes the pointer and returns the previous one.
    #[doc(alias = "atomic_swap")]
    #[inline]
    pub fn swap(&self, pointer: GcPtr, order: Ordering) -> GcPtr {
        GcPtr(self.0.swap(pointer.0, order))
    }

    /// Writes `new` if the address, mark and count are all those of `current`.
    ///
    /// # Errors
    ///
    /// Returns the pointer found, if it differs.
    #[doc(alias = "atomic_cas")]
    #[inline]
    pub fn compare_exchange(
        &self,
        current: GcPtr,
        new: GcPtr,
        success: Ordering,
        failure: Ordering,
    ) -> Result<GcPtr, GcPtr> {
        self.0.compare_exchange(current.0, new.0, success, failure).map(GcPtr).map_err(GcPtr)
    }
}

impl From<GcPtr> for AtomicGcPtr {
    fn from(pointer: GcPtr) -> Self {
        Self::new(pointer)
    }
}

impl fmt::Debug for AtomicGcPtr {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        // ORDERING: Relaxed, as nothing is read through it.
        self.load(Ordering::Relaxed).fmt(f)
    }
}

/// The lowest address not yet given out.
pub(super) struct Addresses(AtomicU64);

/// Shared by all forests, so that a pointer or a hint fits one generation of one forest, ever.
pub(super) static ADDRESSES: Addresses = Addresses(AtomicU64::new(1));

impl Addresses {
    /// Takes the next aligned range of `1 << bits` addresses whose start `fits`, if one is left.
    pub(super) fn take(&self, bits: u32, fits: impl Fn(u64) -> bool) -> Option<u64> {
        let span = 1 << bits;
        // ORDERING: Relaxed, as the counter publishes nothing; the exchange keeps ranges apart.
        let mut seen = self.0.load(Ordering::Relaxed);
        loop {
            let mut starts = (seen.div_ceil(span)..MARK >> bits).map(|range| range << bits);
            let base = starts.find(|&base| fits(base))?;
            match self.0.compare_exchange(seen, base + span, Ordering::Relaxed, Ordering::Relaxed) {
                Ok(_) => return Some(base),
                Err(now) => seen = now,
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn addresses_run_out_and_never_wrap() {
        let addresses = Addresses(AtomicU64::new(MARK - 50));
        assert_eq!(addresses.take(4, |base| base != MARK - 48), Some(MARK - 32));
        assert_eq!(addresses.take(5, |_| true), None);
        assert_eq!(addresses.take(4, |_| true), Some(MARK - 16));
        assert_eq!(addresses.take(0, |_| true), None);
    }
}
