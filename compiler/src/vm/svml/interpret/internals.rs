//! Calls of VM-internal functions.

use unstack_runtime::fault::FaultKind;
use unstack_runtime::svml::common::{Inspect, SvmlFault, text};
use unstack_runtime::svml::host::item::Item;
use unstack_runtime::svml::host::server::request;
use unstack_runtime::svml::host::step;

use super::array::Array;
use super::library::Library;
use super::value::{Id, OrHalt, SvmlValue};

impl Library<'_, '_> {
    /// A value's key is its id, which stays valid because nothing is collected during a call.
    fn item(&self, value: SvmlValue) -> Item {
        Item::of(self.heap.view(value), || match value {
            SvmlValue::String(id) | SvmlValue::Array(id) => id as u64,
            _ => unreachable!("no other value has a key"),
        })
    }

    #[cold]
    pub fn call_internal(&mut self, id: u32, arguments: &[SvmlValue]) -> OrHalt<SvmlValue> {
        let arguments = self.heap.array(Array::of(arguments))?;
        let mut message = vec![Item::count(id as usize), self.item(arguments)];
        loop {
            let server = self.server.as_mut().expect("a program with internal functions has a server");
            server.send(&message, self.host)?;
            let reply = server.receive(self.host)?;
            message = vec![match (count(&reply[0]), &reply[1..]) {
                (request::ELEMENT, [Item::Array { key, .. }, index]) => {
                    self.item(self.heap.element(SvmlValue::Array(*key as Id), count(index) as u32))
                }
                (request::TEXT, [Item::String(key)]) => {
                    Item::text_of(&self.heap, SvmlValue::String(*key as Id))
                }
                (request::FAULT, [kind, Item::Text(detail)]) => {
                    return Err(SvmlFault::Host(
                        FaultKind::ALL[count(kind)],
                        String::from_utf8_lossy(detail).into(),
                    )
                    .into());
                }
                (request::RETURN, [steps, items @ ..]) => return self.build(count(steps), items, arguments),
                _ => unreachable!("the server makes no other request"),
            }];
        }
    }

    fn build(&mut self, steps: usize, items: &[Item], arguments: SvmlValue) -> OrHalt<SvmlValue> {
        if steps == 0 {
            return self.scalar(&items[0]);
        }
        let (mut items, mut table) = (items.iter(), vec![arguments]);
        let mut next = || items.next().expect("a step is whole");
        for _ in 0..steps {
            let value = match count(next()) {
                step::SCALAR => self.scalar(next())?,
                step::ELEMENT => self.heap.element(table[count(next())], count(next()) as u32),
                _ => {
                    let elements: Vec<SvmlValue> = (0..count(next())).map(|_| table[count(next())]).collect();
                    self.heap.array(Array::of(&elements))?
                }
            };
            table.push(value);
        }
        Ok(table[steps])
    }

    fn scalar(&mut self, item: &Item) -> OrHalt<SvmlValue> {
        Ok(match *item {
            Item::Null => SvmlValue::Null,
            Item::Boolean(truth) => truth.into(),
            Item::Number(number) => number.into(),
            Item::Text(ref bytes) => self.heap.string(text::from_utf8(bytes))?,
            _ => SvmlValue::Undefined,
        })
    }
}

fn count(item: &Item) -> usize {
    item.to_count().expect("the server has a number here")
}
