// Package echo sends a node's echo requests, paces them, and gives each reply to whoever
// waits for it. It belongs to the agent's goroutine.
package echo

import (
	"math/rand/v2"
	"net/netip"
	"time"

	"github.com/lspoam/lspoam/internal/dataplane/link"
	"github.com/lspoam/lspoam/internal/dataplane/loop"
	"github.com/lspoam/lspoam/internal/dataplane/route"
	"github.com/lspoam/lspoam/internal/model/drop"
	"github.com/lspoam/lspoam/internal/model/path"
	"github.com/lspoam/lspoam/internal/model/timer"
	"github.com/lspoam/lspoam/internal/session"
	"github.com/lspoam/lspoam/lspping"
)

// lostReplyLife is a little more than the longest time between two requests.
const lostReplyLife = session.LastRetry + time.Second

// A Reply is an echo reply that has arrived.
type Reply struct {
	lspping.Message
	Came *loop.Message
	// From is not valid if the reply does not say.
	From netip.Addr
}

// A Client is the sending side of LSP Ping.
type Client struct {
	router *route.Router
	clock  *timer.Clock
	random *rand.Rand

	// Both are by Sender's Handle.
	waiting map[uint32]func(*Reply) bool
	lost    map[uint32]*lostReply
}

// A lostReply is the latest that was dropped for a handle.
type lostReply struct {
	loop.LostReply
	expiry timer.Timer
}

// NewClient returns a client that waits for nothing yet.
func NewClient(router *route.Router, clock *timer.Clock, random *rand.Rand) *Client {
	return &Client{router, clock, random, make(map[uint32]func(*Reply) bool), make(map[uint32]*lostReply)}
}

// Await returns a new Sender's Handle, whose replies go to take until Release. take reports
// whether it expected the reply.
func (c *Client) Await(take func(*Reply) bool) uint32 {
	handle := Unused(c.random, c.waiting)
	c.waiting[handle] = take
	return handle
}

// Release ends Await.
func (c *Client) Release(handle uint32) {
	delete(c.waiting, handle)
	c.forgetLost(handle)
}

// Receive takes an echo message that is not a request, with the error of parsing it, and
// returns what to count it under.
func (c *Client) Receive(came *loop.Message, m *lspping.Message, err error) drop.Reason {
	reason := drop.EchoMalformed
	if m.Type == lspping.Reply && err == nil {
		take := c.waiting[m.Handle]
		expected := take != nil && take(&Reply{*m, came, SenderOf(came, m)})
		if expected {
			c.forgetLost(m.Handle)
			return drop.None
		}
		reason = drop.EchoUnmatched
	}
	c.NoteLost(loop.NewLostReply(came.Body, drop.Discard{Reason: reason}))
	return reason
}

// NoteLost remembers a dropped reply for a while, if its handle is in use.
func (c *Client) NoteLost(r loop.LostReply) {
	if c.waiting[r.Handle] == nil {
		return
	}
	c.forgetLost(r.Handle)
	lost := &lostReply{LostReply: r}
	c.lost[r.Handle] = lost
	c.clock.After(&lost.expiry, lostReplyLife, func() { delete(c.lost, r.Handle) })
}

// Lost returns the reply that was lately dropped for a handle, or nil.
func (c *Client) Lost(handle uint32) *loop.LostReply {
	if lost := c.lost[handle]; lost != nil {
		return &lost.LostReply
	}
	return nil
}

func (c *Client) forgetLost(handle uint32) {
	if lost := c.lost[handle]; lost != nil {
		c.clock.Stop(&lost.expiry)
		delete(c.lost, handle)
	}
}

// ForFEC makes m a request that validates the flow's FEC.
func (c *Client) ForFEC(f *path.Flow, m lspping.Message) *lspping.Message {
	m.Flags, m.TLVs = m.Flags|lspping.ValidateFEC, append([]lspping.TLV{c.router.Node.Outbound(f.Path)}, m.TLVs...)
	c.Stamp(f, &m)
	return &m
}

// Stamp makes m a request that this node sends now.
func (c *Client) Stamp(f *path.Flow, m *lspping.Message) {
	m.Type, m.Sent = lspping.Request, lspping.NewTimestamp(c.clock.Now())
	if self := c.router.Node.Node; !f.Source.IsValid() && self.ID != 0 {
		m.TLVs = append(m.TLVs, lspping.SourceID(self))
	}
}

// Send sends a request along a flow.
func (c *Client) Send(f *path.Flow, m *lspping.Message) error {
	return route.Send(c.router.Request(f), m, link.Options{})
}

// SenderOf returns a message's IP source address or, without IP, its source Node_ID.
func SenderOf(came *loop.Message, m *lspping.Message) netip.Addr {
	if came.HasIP() {
		return came.Src.Addr()
	}
	if node, ok := lspping.Find[lspping.SourceID](m); ok {
		return node.ID.Addr()
	}
	return netip.Addr{}
}

// Unused returns a random handle or discriminator, not zero, that the map lacks.
func Unused[K ~uint32, V any](random *rand.Rand, in map[K]V) K {
	for {
		k := K(random.Uint32())
		if _, taken := in[k]; k != 0 && !taken {
			return k
		}
	}
}
