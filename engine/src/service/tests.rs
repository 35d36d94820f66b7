use ferrokv_protocol::ErrorCode;
use ferrokv_protocol::control::admin::StepTask;
use ferrokv_protocol::control::writer::{Close, ListBuckets, Open};
use ferrokv_protocol::control::{Request, encode};

use super::Service;
use crate::simulation::parts::{Machine, SimDisk};

#[test]
fn instance_keeps_to_its_role_and_opens_no_store_unasked() {
    let disk = SimDisk::default();
    let mut service = Service::new(vec![disk.folder()], std::rc::Rc::new(Machine::new(1)));
    let mut call = |request: Request<'_>| {
        service.call(&encode(&request).unwrap()).err().map(|error| error.code())
    };
    let open = || Open { opening: Box::default() }.into();
    assert_eq!(call(ListBuckets.into()), Some(ErrorCode::Unavailable));
    assert!(disk.files().is_empty());

    assert_eq!([call(open()), call(ListBuckets.into())], [None, None]);
    assert_eq!([call(open()), call(StepTask.into())], [Some(ErrorCode::Other); 2]);
    assert_eq!(
        [call(Close.into()), call(ListBuckets.into())],
        [None, Some(ErrorCode::Unavailable)]
    );
}
