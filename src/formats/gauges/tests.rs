use super::*;
use crate::model::{Reading, Span, Station, parse_time};

const HEADER: &str = "station,lon,lat,time,period,value\n";
const OBJECT: &str =
    r#"{"station":"Århus","lon":10.25,"lat":56.5,"time":"2024-01-01T10:00:00Z","period":"5m","value":1.5}"#;

fn read_gauges(bytes: &[u8]) -> Result<GaugeFile, FormatError> {
    super::read_gauges(bytes::Bytes::copy_from_slice(bytes).into(), &[])
}

fn readings(bytes: impl AsRef<[u8]>) -> (Vec<Reading>, Vec<String>) {
    let (readings, errors) = read_gauges(bytes.as_ref()).unwrap().into_readings(&mut Stations::new());
    (readings, errors.iter().map(RowError::to_string).collect())
}

#[test]
fn every_spelling_gives_the_same_reading() {
    let expected = Reading {
        station: Station { name: "Århus".into(), place: LonLat { lon: 10.25, lat: 56.5 } },
        period: Period::ending(parse_time("2024-01-01T10:00:00Z").unwrap(), Span::minutes(5)),
        depth_mm: Some(1.5),
        error_sd_mm: None,
        network: None,
    };
    let csv = format!("{HEADER}Århus,10.25,56.5,2024-01-01T10:00:00Z,5m,1.5\n");
    let spreadsheet = "Rain, January\r\n\r\nValue;Station;Time;Period;Longitude;Latitude;\r\n1,5; Århus ;2024-01-01 11:00+01:00;5 min;10,25;56,5;\r\n;;;;;;\r\n";
    for bytes in [
        csv.clone().into_bytes(),
        format!("\u{feff}{csv}").encode_utf16().flat_map(u16::to_le_bytes).collect(),
        encoding_rs::WINDOWS_1252.encode(spreadsheet).0.into_owned(),
        OBJECT.into(),
        format!("[\n{}\n]", OBJECT.replace(',', ",\n")).into_bytes(),
        write_gauge_csv(&read_gauges(OBJECT.as_bytes()).unwrap().rows).unwrap(),
    ] {
        assert_eq!(readings(&bytes), (vec![expected.clone()], vec![]), "{}", String::from_utf8_lossy(&bytes));
    }
}

#[test]
fn a_bad_row_names_its_line_and_spares_the_others() {
    for (row, cause) in [
        ("b,1,2,2024-01-01T10:00Z,5m,-2", "negative"),
        ("b,1,2,2024-01-01T10:00Z,5m,999", "more rain than"),
        ("b,1,2,2024-01-01T10:00Z,5m,inf", "not a number"),
        ("b,1,2,2024-01-01T10:00Z,5m,1,5", "7 fields"),
        ("b,1,2,2024-01-01T10:00Z,5m", "5 fields"),
        ("\"b,1,2,2024-01-01T10:00Z,5m,1", "1 fields"),
        ("b,1,2,noon,5m,1", "not a time"),
        ("b,1,2,2024-01-01T10:00Z,5,1", "not a length of time"),
        ("b,500000,2,2024-01-01T10:00Z,5m,1", "not a position"),
        ("b,,,2024-01-01T10:00Z,5m,1", "has no position"),
    ] {
        let (good, errors) =
            readings(format!("{HEADER}a,1,2,2024-01-01T10:00Z,5m,1\n{row}\nc,1,2,2024-01-01T10:00Z,5m,2\n"));
        assert_eq!((good.len(), errors.len()), (2, 1), "{row}");
        assert!(errors[0].starts_with("line 3: ") && errors[0].contains(cause), "{}", errors[0]);
    }
    for text in [format!("{OBJECT}\n{{\"station\":\n{OBJECT}"), format!("[{OBJECT},\n7,\n{OBJECT}]")] {
        let (good, errors) = readings(text);
        assert!(good.len() == 2 && errors.len() == 1 && errors[0].starts_with("line 2: "), "{errors:?}");
    }
}

#[test]
fn an_empty_value_is_missing_and_not_zero() {
    assert_eq!(readings(format!("{HEADER}a,1,2,2024-01-01T10:00Z,5m,\n")).0[0].depth_mm, None);
    assert_eq!(readings(OBJECT.replace("1.5", "null")).0[0].depth_mm, None);
}

#[test]
fn a_station_list_places_later_readings() {
    let mut stations = Stations::new();
    let mut read = |text: &str| read_gauges(text.as_bytes()).unwrap().into_readings(&mut stations);
    assert_eq!(read("station,lon,lat\n007,1,2\n"), (vec![], vec![]));
    let (placed, _) = read("station,time,period,value\n007,2024-01-01T10:00Z,1h,0\n");
    assert_eq!(placed[0].station, Station { name: "007".into(), place: LonLat { lon: 1.0, lat: 2.0 } });
}

#[test]
fn a_missing_column_is_named() {
    let error = read_gauges(b"station,time,level\na,2024-01-01T10:00Z,1\n").unwrap_err().to_string();
    assert!(error.starts_with("the header has no value column") && error.ends_with("station, time, level"), "{error}");
}
