//! The PROXY header with which a balancer may begin a connection to the control thread.

use std::io;
use std::net::IpAddr;
use std::pin::Pin;
use std::task::{Context, Poll};

use cdni_io::proxy::{self, Header};
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::net::TcpStream;

/// The mark on each request of a connection that began with a PROXY header.
#[derive(Clone, Copy)]
pub struct Relayed {
    /// A header names no client in a health check, or if the balancer does not know the client.
    pub client: Option<IpAddr>,
}

/// A connection whose first bytes have been read, and are given out again.
pub struct Rewound {
    first_bytes: Vec<u8>,
    stream: TcpStream,
}

/// Takes the PROXY header off `stream`, if it has one and its peer `may_relay`. The header's own
/// limit bounds what is read. The caller sets the deadline.
pub async fn read_header(
    stream: TcpStream,
    may_relay: impl Future<Output = bool>,
) -> io::Result<(Rewound, Option<Relayed>)> {
    let mut rewound = Rewound {
        first_bytes: Vec::new(),
        stream,
    };
    let mut header = Header::Incomplete;
    while header == Header::Incomplete {
        rewound.read_ahead().await?;
        header = proxy::read(&rewound.first_bytes);
    }
    if header == Header::Whole(0, None) || !may_relay.await {
        return Ok((rewound, None));
    }
    let Header::Whole(length, client) = header else {
        return Err(io::ErrorKind::InvalidData.into());
    };
    rewound.first_bytes.drain(..length);
    Ok((rewound, Some(Relayed { client })))
}

impl Rewound {
    async fn read_ahead(&mut self) -> io::Result<()> {
        let mut space = [0; 512];
        let mut piece = ReadBuf::new(&mut space);
        let mut stream = Pin::new(&mut self.stream);
        std::future::poll_fn(|context| stream.as_mut().poll_read(context, &mut piece)).await?;
        if piece.filled().is_empty() {
            return Err(io::ErrorKind::UnexpectedEof.into());
        }
        self.first_bytes.extend_from_slice(piece.filled());
        Ok(())
    }
}

impl AsyncRead for Rewound {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        out: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        if self.first_bytes.is_empty() {
            return Pin::new(&mut self.stream).poll_read(context, out);
        }
        let length = self.first_bytes.len().min(out.remaining());
        out.put_slice(self.first_bytes.drain(..length).as_slice());
        Poll::Ready(Ok(()))
    }
}

impl AsyncWrite for Rewound {
    fn poll_write(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.stream).poll_write(context, bytes)
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_flush(context)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_shutdown(context)
    }
}
