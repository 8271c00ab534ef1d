//! Success never allocates.

use waitless_storage::error::{Code, Result, ResultExt, fail};
use waitless_testkit::CountingAllocator;

#[global_allocator]
static ALLOCATOR: CountingAllocator = CountingAllocator;

fn step(succeed: bool) -> Result<()> {
    if !succeed {
        fail!(Code::BUSY, "step {}", 1);
    }
    Ok(())
}

#[test]
fn only_failure_allocates() {
    for succeed in [true, false] {
        let before = ALLOCATOR.thread().allocations;
        let result = step(succeed).traced().augment(format_args!("{before}")).at_path("a");
        result.augment_with(|| before.to_string()).ignore();
        assert_eq!(ALLOCATOR.thread().allocations == before, succeed);
    }
}
