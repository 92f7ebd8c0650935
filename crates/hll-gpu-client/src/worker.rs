//! A running worker, and waiting for its replies.

use std::ffi::OsString;
use std::io::{BufRead, BufReader, ErrorKind, Read};
use std::os::unix::net::UnixStream;
use std::time::{Duration, Instant};

use crate::process::Process;
use crate::protocol::{self, Device, MAX_MESSAGE_LEN, Reply, Request};
use crate::{Error, Launch};

const INTERRUPT_INTERVAL: Duration = Duration::from_millis(20);

/// A running `hll-gpu`. It ends when this is dropped, or when the thread that started it does.
pub struct Worker {
    pub(crate) process: Process,
    pub(crate) launch: Launch,
    replies: BufReader<UnixStream>,
}

impl Worker {
    /// Starts the program. It looks for devices only when first asked something.
    pub fn start(launch: Launch) -> Result<Self, Error> {
        Self::start_with_options(launch, &[])
    }

    /// Like [`start`](Self::start), with more options for the program.
    pub fn start_with_options(launch: Launch, options: &[OsString]) -> Result<Self, Error> {
        let process = Process::start(&launch, options)?;
        process.socket.set_read_timeout(Some(INTERRUPT_INTERVAL))?;
        process.socket.set_write_timeout(Some(INTERRUPT_INTERVAL))?;
        Ok(Self { replies: BufReader::new(process.socket.try_clone()?), process, launch })
    }

    /// The process id.
    pub fn id(&self) -> u32 {
        self.process.id()
    }

    /// Whether it still runs, and has the program and the devices that `launch` names.
    pub fn is_reusable_for(&mut self, launch: &Launch) -> bool {
        self.launch.program == launch.program
            && self.launch.devices == launch.devices
            && self.process.is_running()
    }

    /// Changes how long to wait for any one reply.
    pub fn set_timeout(&mut self, timeout: Duration) {
        self.launch.timeout = timeout;
    }

    /// Every OpenCL device, in the order of their numbers.
    pub fn devices(&mut self) -> Result<Vec<Device>, Error> {
        self.send(&Request::Devices)?;
        let Reply::Devices(devices) = self.receive()? else { return Err(Error::Nonsense) };
        Ok(devices)
    }

    pub(crate) fn send(&mut self, request: &Request) -> Result<(), Error> {
        // If the worker has gone, its last reply or its output says why.
        protocol::send(&self.process.socket, request)
            .or_else(|_| self.receive().and(Err(Error::Nonsense)))
    }

    pub(crate) fn receive(&mut self) -> Result<Reply, Error> {
        let (started, mut line) = (Instant::now(), Vec::new());
        loop {
            (self.launch.check_interrupts)();
            let room = (MAX_MESSAGE_LEN - line.len()) as u64;
            match (&mut self.replies).take(room).read_until(b'\n', &mut line) {
                Ok(_) if line.ends_with(b"\n") || line.len() == MAX_MESSAGE_LEN => break,
                Err(error) if error.kind() == ErrorKind::WouldBlock => {}
                _ => return Err(self.process.explain_end()),
            }
            if started.elapsed() > self.launch.timeout {
                return Err(Error::Silent(self.launch.timeout));
            }
        }
        match protocol::decode(&line).ok_or(Error::Nonsense)? {
            Reply::NoDevice => Err(Error::NoDevice),
            Reply::Failed(reason) => Err(Error::Failed(reason)),
            reply => Ok(reply),
        }
    }
}
