package steady

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/lspoam/lspoam/bfd"
)

// answerWait is for a machine that puts off the work on a frame. The answer is usually there at once.
const answerWait = 200 * time.Millisecond

// Orphans are the engines of processes that have ended. Each is removed when its lease is over.
type Orphans struct {
	all     []*orphan
	closing chan struct{}
	waiting sync.WaitGroup
}

type orphan struct {
	*pair
	gone atomic.Bool
	mu   sync.Mutex // one question at a time
	// ours says that it is not that of another daemon in this namespace.
	ours bool
}

// FindOrphans looks among the interfaces with those names. It returns nil if there are none.
func FindOrphans(names []string, owner Owner) *Orphans {
	o := &Orphans{closing: make(chan struct{})}
	for _, name := range names {
		var i instance
		var end rune
		if _, err := fmt.Sscanf(name, pairName, &i, &end); err != nil || name != i.name('a') {
			continue
		}
		claimed, err := i.claim()
		if err != nil {
			continue
		}
		_ = claimed.Close() // it may be the engine of another daemon, which must find it too
		if p, err := openPair(i); err == nil {
			o.adopt(&orphan{pair: p, ours: p.alias == owner.alias()})
		}
	}
	if len(o.all) == 0 {
		return nil
	}
	return o
}

func (o *Orphans) adopt(old *orphan) {
	// If these fail, no answer comes.
	_ = unix.Bind(old.socket, &unix.SockaddrLinklayer{Protocol: old.to.Protocol, Ifindex: old.a})
	_ = unix.SetsockoptTimeval(old.socket, unix.SOL_SOCKET, unix.SO_RCVTIMEO, new(unix.NsecToTimeval(int64(answerWait))))
	left := time.Duration(old.ask(0).Left)
	old.gone.Store(left == 0)
	o.all = append(o.all, old)
	o.waiting.Go(func() {
		select {
		case <-time.After(left):
		case <-o.closing:
			if left > 0 && !old.ours {
				return
			}
		}
		old.gone.Store(true)
		old.remove()
	})
}

// ask returns the zero value if no answer comes. It then asks no more.
func (o *orphan) ask(local bfd.Discriminator) (answer programOrder) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.gone.Load() || o.order(programOpASK, onWire(local)) != nil {
		return answer
	}
	for {
		_, err := unix.Read(o.socket, unsafe.Slice((*byte)(unsafe.Pointer(&answer)), unsafe.Sizeof(answer)))
		if err == nil && answer.Subject == onWire(local) {
			return answer
		} else if err != nil && !errors.Is(err, unix.EINTR) {
			o.gone.Store(true)
			return programOrder{}
		}
	}
}

func onWire(d bfd.Discriminator) uint32 {
	return binary.NativeEndian.Uint32([]byte{byte(d >> 24), byte(d >> 16), byte(d >> 8), byte(d)})
}

// Survivor implements Survivors.
func (o *Orphans) Survivor(local bfd.Discriminator) (Survivor, bool) {
	packet := func(room []byte) []byte {
		const lengthAt = 3
		return bytes.Clone(room[:min(int(room[lengthAt]), len(room))])
	}
	for _, old := range o.all {
		if a := old.ask(local); a.Known != 0 {
			return Survivor{packet(a.Packets[0][:]), packet(a.Packets[1][:]), a.Sent, a.Received, a.Failed != 0, time.Duration(a.Left)}, true
		}
	}
	return Survivor{}, false
}

// Displace has them let go of a session that this process now runs. It does not wait.
func (o *Orphans) Displace(local bfd.Discriminator) {
	for _, old := range o.all {
		if !old.gone.Load() {
			_ = old.order(programOpGIVE_UP, onWire(local)) // it fails only if the pair has gone
		}
	}
}

// Close removes the owner's at once, and leaves those of other daemons the rest of their lease.
func (o *Orphans) Close() error {
	close(o.closing)
	o.waiting.Wait()
	for _, old := range o.all {
		old.close()
	}
	return nil
}
