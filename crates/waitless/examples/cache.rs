//! A cache shared by tokio tasks, which hold an `Accessor` across `.await`.
//!
//! Clients stream pages to slow connections while a janitor evicts whatever it can. A lock guard held
//! across `.await` could stall a worker thread. An `Accessor` stalls nobody: it only makes
//! `try_remove` pass over its one entry, so a page that is being sent stays cached for the next
//! client.
//!
//! ```sh
//! cargo run --example cache
//! ```

use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use tokio::task::JoinSet;
use tokio::time::sleep;
use waitless::containers::hash_map::{Accessor, HashMap, TryRemoveError};

const CLIENTS: usize = 16;
const REQUESTS_EACH: usize = 20;
const PAGES: usize = 24;
const TICK: Duration = Duration::from_millis(1);

struct Page {
    body: String,
    served: AtomicUsize,
}

#[derive(Default)]
struct Cache {
    pages: HashMap<String, Page>,
    fetched: AtomicUsize,
    /// Requests that evicted pages had served.
    served: AtomicUsize,
    /// Times that an eviction passed over a page in use.
    spared: AtomicUsize,
}

impl Cache {
    /// The page at `path`, which stays cached for as long as the result is held.
    async fn open(&self, path: &str) -> Accessor<'_, String, Page> {
        // It goes round again if the janitor evicts the page between its insertion and its access.
        loop {
            if let Some(page) = self.pages.access(path) {
                return page;
            }
            let body = fetch(path).await;
            self.fetched.fetch_add(1, Relaxed);
            // Tasks that miss together each fetch, and then share the first page to arrive.
            self.pages.get_or_insert_with(path.into(), || Page { body, served: 0.into() });
        }
    }

    /// Evicts every page that nobody is sending.
    fn sweep(&self) {
        for path in self.pages.keys() {
            match self.pages.try_remove(&*path) {
                // No accessor is left, so the page's count is final.
                Ok(page) => _ = self.served.fetch_add(page.served.load(Relaxed), Relaxed),
                Err(TryRemoveError::InUse) => _ = self.spared.fetch_add(1, Relaxed),
                Err(_) => {}
            }
        }
    }
}

/// Stands in for a slow origin server.
async fn fetch(path: &str) -> String {
    sleep(2 * TICK).await;
    format!("<h1>{path}</h1>")
}

async fn client(cache: Arc<Cache>, id: usize) {
    for request in 0..REQUESTS_EACH {
        let path = format!("/page/{}", (id + request * request) % PAGES);
        let page = cache.open(&path).await;
        let mut received = Vec::new();
        for packet in page.body.as_bytes().chunks(8) {
            // The task may wake on another thread, with `page` still held.
            sleep(TICK).await;
            received.extend_from_slice(packet);
        }
        assert_eq!(received, format!("<h1>{path}</h1>").as_bytes());
        page.served.fetch_add(1, Relaxed);
    }
}

#[tokio::main]
async fn main() {
    let cache = Arc::new(Cache::default());
    let mut clients: JoinSet<()> = (0..CLIENTS).map(|id| client(cache.clone(), id)).collect();
    while !clients.is_empty() {
        sleep(5 * TICK).await;
        cache.sweep();
        while let Some(finished) = clients.try_join_next() {
            finished.expect("a client panicked");
        }
    }
    cache.sweep();

    println!("requests made: {}", CLIENTS * REQUESTS_EACH);
    println!("requests counted on evicted pages: {}", cache.served.load(Relaxed));
    println!("fetches from the origin: {}", cache.fetched.load(Relaxed));
    println!("evictions put off, as the page was in use: {}", cache.spared.load(Relaxed));
    println!("pages left: {}", cache.pages.len());
}
