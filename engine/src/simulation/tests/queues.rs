//! The head of a queue is found as cheaply behind many dead keys as behind none.

use super::steps_of;
use crate::simulation::driver::Driver;
use crate::simulation::queue::Queue;
use crate::simulation::rig::Rig;

const DEAD: usize = 3_000;
const LIVE: usize = 200;
/// A pop steps over up to 32 dead keys to find the head, and as many again for each check.
const MOST_STEPS: u64 = 120;

/// With a memtable so large that no compaction takes the dead keys away.
fn behind_dead_keys(queue: Queue) -> Driver {
    let mut engine = Rig::new().with(|settings| settings.memtable_size = Some(8 << 20)).open();
    queue.push(&mut engine, 0..DEAD + LIVE);
    queue.remove(&mut engine, queue.stuck..DEAD);
    assert_eq!(queue.pop(&mut engine), Some(queue.key(DEAD)));
    engine
}

#[test]
fn pop_is_cheap_in_every_shape_and_direction() {
    for queue in Queue::of_every_shape() {
        let mut engine = behind_dead_keys(queue);
        for place in DEAD + 1..=DEAD + LIVE {
            let (steps, head) = steps_of(|| queue.pop(&mut engine));
            assert_eq!(head, (place < DEAD + LIVE).then(|| queue.key(place)));
            assert!(steps <= MOST_STEPS, "{queue:?} took {steps} steps at {place}");
        }
    }
}

#[test]
fn item_that_is_put_back_among_the_dead_is_found_and_costs_nothing_afterwards() {
    for queue in Queue::of_every_shape() {
        let mut engine = behind_dead_keys(queue);
        for (round, place) in [queue.stuck, DEAD / 2, DEAD / 3, DEAD - 1].into_iter().enumerate() {
            queue.push(&mut engine, place..place + 1);
            let (steps, heads) = steps_of(|| [(); 2].map(|()| queue.pop(&mut engine).unwrap()));
            assert_eq!(heads, [place, DEAD + 1 + round].map(|place| queue.key(place)));
            assert!(steps <= 2 * MOST_STEPS, "{queue:?} took {steps} steps");
        }
    }
}

#[test]
fn reader_that_began_a_moment_ago_sees_its_own_head_as_cheaply() {
    for queue in Queue::of_every_shape() {
        let mut engine = behind_dead_keys(queue);
        for place in (DEAD + 1..DEAD + LIVE - 2).step_by(2) {
            let snapshot = engine.snapshot(None);
            (0..2).for_each(|_| drop(queue.pop(&mut engine)));
            let (steps, head) = steps_of(|| queue.head(&mut engine, Some(snapshot)));
            assert_eq!(head, Some(queue.key(place)));
            assert!(steps <= MOST_STEPS, "{queue:?} took {steps} steps at {place}");
            engine.release(snapshot);
        }
    }
}
