//! Lets the HDF5 library count the attributes that hdf5-writer wrote.
//!
//! It counts none in an object header that lacks an Attribute Info message, and wradlib then skips the group.
//! The writer cannot add that message, so a placeholder attribute is written and then turned into one
//! (HDF5 File Format Specification 3.0, IV.A.1.b and IV.A.2.v).

use hdf5_writer::{AttributeBuilder, jenkins_lookup3};

const PLACEHOLDER: &str = "rainmerge-attribute-info";
const SIGNATURE: &[u8] = b"OHDR\x02";
const ATTRIBUTE: u8 = 0x0c;
const ATTRIBUTE_INFO: u8 = 0x15;

pub fn placeholder() -> AttributeBuilder {
    AttributeBuilder::fixed_string(PLACEHOLDER, "")
}

pub fn replace_placeholders(file: &mut [u8]) {
    for start in 0..file.len() {
        if file[start..].starts_with(SIGNATURE) {
            replace_in_header(&mut file[start..]);
        }
    }
}

/// `None` where the signature was only data that looks like one.
fn replace_in_header(bytes: &mut [u8]) -> Option<()> {
    let number = |bytes: &[u8]| {
        bytes
            .iter()
            .rev()
            .fold(0, |number, &byte| number << 8 | usize::from(byte))
    };
    // The writer sets no flag but the width of the size.
    let mut at = SIGNATURE.len() + 1 + (1 << (bytes.get(SIGNATURE.len())? & 3));
    let end = at.checked_add(number(bytes.get(SIGNATURE.len() + 1..at)?))?;
    let (header, rest) = bytes.split_at_mut_checked(end)?;
    let checksum = rest
        .first_chunk_mut()
        .filter(|stored| **stored == jenkins_lookup3(header).to_le_bytes())?;
    while let Some(size) = header.get(at + 1..at + 3).map(number) {
        let message = header.get_mut(at..at + 4 + size)?;
        if message[0] == ATTRIBUTE
            && message
                .windows(PLACEHOLDER.len())
                .any(|name| name == PLACEHOLDER.as_bytes())
        {
            message[0] = ATTRIBUTE_INFO;
            // Version 0, no flags, and the undefined address for the heap and the index.
            message[4..].fill(0);
            message[6..22].fill(0xff);
        }
        at += message.len();
    }
    *checksum = jenkins_lookup3(header).to_le_bytes();
    Some(())
}
