use std::fs::{self, File};

use ferrokv_tests::built::{checkout, component};

use super::{Device, outcome};

fn take_in(device: &Device, input: impl AsRef<[u8]>) -> Result<String, String> {
    outcome(device.run(&component("sensor-log"), &["readings"], &[]).stdin(device.input(input)))
}

fn report(device: &Device, prefix: &[&str]) -> String {
    outcome(&mut device.run(&component("sensor-log"), &["readings:ro"], prefix)).unwrap()
}

#[test]
fn new_process_reports_a_year_of_seattle_temperatures() {
    let device = Device::new();
    take_in(&device, fs::read(checkout().join("tests/data/seattle-temps.csv")).unwrap()).unwrap();

    assert_eq!(
        report(&device, &[]),
        "now:    count 8759, minimum 37.5 at 2010/12/24 07:00, \
         maximum 75.9 at 2010/07/28 16:00, mean 52.03\n"
    );
    let july = report(&device, &["2010/07"]);
    assert!(july.starts_with("now:    count 744,") && july.ends_with("mean 64.89\n"), "{july}");
    assert_eq!(report(&device, &["2011"]), "now:    count 0\n");
    let readings = device.store().bucket("readings").unwrap();
    assert_eq!(readings.get("2010/07/28 16:00").unwrap(), Some(75.9));
}

#[test]
fn second_run_of_the_committed_plugin_finds_the_sample() {
    let device = Device::new();
    let folder = checkout().join("guest-examples/sensor-log");
    let run = || {
        let mut run = device.run(&folder.join("sensor-log.wasm"), &["readings"], &[]);
        outcome(run.stdin(File::open(folder.join("sample.csv")).unwrap())).unwrap()
    };
    assert!(run().starts_with("before: count 0\nstored: 24\n"));
    assert!(run().starts_with("before: count 24,"));
}

#[test]
fn files_as_people_save_them_give_the_same_report() {
    for input in [
        "01:00,1.5\n02:00,-3",
        "\u{feff}01:00,1.5\r\n02:00,-3\r\n",
        "\u{feff}time,value\r\n01:00,1.5\r\n\r\n02:00,-3\r\n,\r\n",
        "time,value\r01:00,1.5\r02:00,-3\r",
        "\"time\",\"value\"\n\"01:00\",\"1.5\"\n 02:00 , -3 \n",
    ] {
        let report = take_in(&Device::new(), input).unwrap();
        let wanted = "count 2, minimum -3 at 02:00, maximum 1.5 at 01:00, mean -0.75\n";
        assert!(report.ends_with(wanted), "{input:?} gave {report}");
    }
}

#[test]
fn bad_line_is_named_by_its_number_and_nothing_is_stored() {
    let device = Device::new();
    let more_than_a_batch: String = (0..1500).map(|time| format!("{time},1\n")).collect();
    for bad in ["03:00,warm", "03:00", ",1", "03:00,NaN", "03:00;1,5", "\x1b[2J,1", "time,value"] {
        let message = take_in(&device, format!("{more_than_a_batch}{bad}\n")).unwrap_err();
        assert_eq!(message, format!("sensor-log: line 1501 is not `time,value`: {bad:?}\n"));
    }
    assert!(take_in(&device, "03:00,warm\n").unwrap_err().contains("line 1 "));
    assert_eq!(report(&device, &[]), "now:    count 0\n");
}

#[test]
fn missing_grant_is_named() {
    let message = outcome(&mut Device::new().run(&component("sensor-log"), &[], &[])).unwrap_err();
    assert!(message.contains("readings") && message.contains("grant"), "{message}");
}
