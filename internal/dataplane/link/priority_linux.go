package link

import (
	"sync"

	"golang.org/x/sys/unix"
)

// The priorities that pfifo_fast and prio serve first: TC_PRIO_INTERACTIVE and TC_PRIO_CONTROL.
const (
	interactivePriority = 6
	controlPriority     = 7
)

// prioritize puts the socket's packets ahead of user traffic in the host's queues. The higher
// priority needs CAP_NET_ADMIN or CAP_NET_RAW. Setting IP_TOS resets it, so that must come first.
func (s *socket) prioritize() {
	if unix.SetsockoptInt(s.fd, unix.SOL_SOCKET, unix.SO_PRIORITY, controlPriority) != nil {
		_ = unix.SetsockoptInt(s.fd, unix.SOL_SOCKET, unix.SO_PRIORITY, interactivePriority)
	}
}

// A plainSocket is a packet socket with no priority, which only sends. It opens at first use.
type plainSocket struct {
	mu   sync.Mutex
	fd   int
	open bool
}

func (p *plainSocket) sendTo(data []byte, to *sockaddr) (err error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if !p.open {
		p.fd, err = unix.Socket(unix.AF_PACKET, unix.SOCK_DGRAM|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, 0)
		if err != nil {
			return err
		}
		p.open = true
		// Frames count against the buffer while they wait in a queue.
		_ = unix.SetsockoptInt(p.fd, unix.SOL_SOCKET, unix.SO_SNDBUF, socketBuffer)
	}
	return sendTo(p.fd, data, to)
}

func (p *plainSocket) close() {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.open {
		_ = unix.Close(p.fd)
		p.open = false
	}
}

// sendTo sends one frame, with the link's priority unless the options say otherwise.
func (e *Ethernet) sendTo(data []byte, o Options, to *sockaddr) error {
	if o.WithTraffic {
		return e.plain.sendTo(data, to)
	}
	return sendTo(e.fd, data, to)
}
