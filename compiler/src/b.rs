#![allow(warnings)]
mod error; mod ir; mod vm;
#[global_allocator] static A: mimalloc::MiMalloc = mimalloc::MiMalloc;
fn main(){ let p=std::env::args().nth(1).unwrap(); let s=vm::Source::read(p.as_ref()).unwrap(); let v=vm::detect::vm_of(&s,None).unwrap(); let prog=(v.load)(&s,&Default::default()).unwrap();
let o=Default::default(); let (mut i,mut out)=(std::io::empty(),std::io::stdout()); let mut h=vm::Host::new(&o,&mut i,&mut out); h.deadline=Some(std::time::Instant::now()+std::time::Duration::from_secs(999)); prog.interpret(&mut h).unwrap(); }
