//! Gives each key that expires a lease, which frees its space.
//!
//! Readers go by the time in the value, so a lease may end late, and many keys can share one.

use etcd_client::{PutOptions, Txn, TxnOp};
use ferrokv_protocol::Result;

use super::client::Etcd;
use super::cluster::Repeat;
use super::leases::LeaseId;
use crate::base::{Clock, SystemClock};

const NO_LEASE: LeaseId = 0;
/// Added to each lease, for the time that the commit takes and for clocks that differ a little.
const GRACE_SECONDS: u64 = 2;
/// etcd refuses a lease of over 9,000,000,000 seconds.
const LONGEST_SECONDS: u64 = 1 << 32;

impl Etcd {
    /// A lease that outlasts `expires_at_ms`, by at most a quarter of the time left and 5 seconds.
    pub(super) fn lease_for(&self, expires_at_ms: Option<u64>) -> Result<LeaseId> {
        let lifetime = expires_at_ms.map(|time| time.saturating_sub(self.now_ms()).div_ceil(1000));
        let Some(lifetime) = lifetime.filter(|seconds| *seconds < LONGEST_SECONDS) else {
            return Ok(NO_LEASE);
        };
        // etcd counts real seconds, whatever clock the store was given.
        let uptime = SystemClock.uptime().as_secs();
        let end = (uptime + 1 + lifetime).next_multiple_of((lifetime / 8).next_power_of_two());
        if let Some(lease) = self.leases().ending_at(end) {
            return Ok(lease);
        }

        // A lease that is granted twice only expires unused.
        let seconds = (end - uptime + GRACE_SECONDS).cast_signed();
        let grant = |mut client: etcd_client::Client| async move {
            client.lease_grant(seconds, None).await
        };
        let lease = self.cluster().call(Repeat::Freely, grant)?.id();
        let options = PutOptions::new().with_lease(lease);
        let marker = TxnOp::put(self.layout().lease_marker(lease), "", Some(options));
        self.txn(Repeat::Freely, &Txn::new().and_then([marker]))?;

        self.leases().remember(lease, end, uptime);
        Ok(lease)
    }
}
