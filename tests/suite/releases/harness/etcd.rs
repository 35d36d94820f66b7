//! An etcd server that asks for all that a remote can be given: TLS, a certificate and a login.

use std::fs;
use std::net::Ipv4Addr;
use std::path::{Path, PathBuf};
use std::process::Command;

use etcd_client::{Certificate, Client, ConnectOptions, Identity, TlsOptions};
use ferrokv_tests::built;
use ferrokv_tests::cluster::{Cluster, own_address};
use tempfile::TempDir;

use super::succeed;

/// It lets in the user `edge`, with the password `correct horse`.
pub struct Etcd {
    cluster: Cluster,
    certificates: TempDir,
}

impl Etcd {
    pub fn start() -> Self {
        let (certificates, address) = (tempfile::tempdir().unwrap(), own_address());
        let folder = certificates.path();
        make_certificates(folder, address);
        let file = |flag: &str, name: &str| format!("--{flag}={}", folder.join(name).display());
        let flags = [
            &file("cert-file", "server.pem"),
            &file("key-file", "server.key"),
            &file("trusted-ca-file", "ca.pem"),
            "--client-cert-auth",
            "--bcrypt-cost=4",
        ];
        let server = built::artifact("tools/etcd/etcd");
        let cluster = Cluster::start(&server, folder, address, 1, &flags).unwrap();
        let etcd = Self { cluster, certificates };
        etcd.operate(async |mut client| {
            client.role_add("root").await?;
            for (user, password) in [("root", "root's own"), ("edge", "correct horse")] {
                client.user_add(user, password, None).await?;
                client.user_grant_role(user, "root").await?;
            }
            client.auth_enable().await
        });
        etcd
    }

    pub fn endpoint(&self) -> String {
        self.cluster.endpoints().remove(0)
    }

    /// Where `ca.pem`, `host.pem` or `host.key` is.
    pub fn file(&self, name: &str) -> PathBuf {
        self.certificates.path().join(name)
    }

    pub fn put(&self, key: &str, value: &[u8]) {
        self.operate(async |mut client| client.put(key, value, None).await);
    }

    pub fn get(&self, key: &str) -> Vec<u8> {
        self.operate(async |mut client| client.get(key, None).await).kvs()[0].value().to_vec()
    }

    /// Does `work` as the user `root`, whom etcd knows by the name in the certificate.
    fn operate<T>(&self, work: impl AsyncFnOnce(Client) -> Result<T, etcd_client::Error>) -> T {
        let read = |name| fs::read(self.file(name)).unwrap();
        let tls = TlsOptions::new()
            .ca_certificate(Certificate::from_pem(read("ca.pem")))
            .identity(Identity::from_pem(read("root.pem"), read("root.key")));
        let connect = Client::connect([self.endpoint()], Some(ConnectOptions::new().with_tls(tls)));
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
        runtime.block_on(async { work(connect.await?).await }).unwrap()
    }
}

fn make_certificates(folder: &Path, address: Ipv4Addr) {
    let signed = format!(
        "-CA ca.pem -CAkey ca.key \
         -addext basicConstraints=CA:FALSE -addext subjectAltName=IP:{address}"
    );
    for (name, issuer) in [("ca", ""), ("server", &signed), ("host", &signed), ("root", &signed)] {
        let words = format!(
            "req -x509 -days 2 -nodes -newkey ec -pkeyopt ec_paramgen_curve:P-256 \
             -subj /CN={name} -out {name}.pem -keyout {name}.key {issuer}"
        );
        succeed(Command::new("openssl").args(words.split_whitespace()).current_dir(folder));
    }
}
