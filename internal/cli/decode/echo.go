package decode

import (
	"errors"
	"fmt"
	"time"

	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/lspping"
	"github.com/lspoam/lspoam/mpls"
	"github.com/lspoam/lspoam/mpls/pm"
	"github.com/lspoam/lspoam/oamlayers"
	"github.com/lspoam/lspoam/oamtlv"
)

// An echo is an LSP Ping message.
type echo struct {
	lspping.Message
	captured time.Time
	labels   mpls.Stack
	// dialect is the message's own, and functions its OAM Functions TLV, if that could be read.
	dialect   oamtlv.Dialect
	functions *oamtlv.Config
	// request is what a reply answers, if the capture has it.
	request *request
}

// readEcho returns the message, and an error if its OAM Functions TLV is damaged.
func readEcho(l *oamlayers.Echo, r *record, asked *request) (*echo, error) {
	e := &echo{Message: l.Message, captured: r.time, labels: r.route.labels, dialect: l.Dialect(), request: asked}
	if _, has16 := oamtlv.Find(oamtlv.Draft01, &e.Message); has16 && asked != nil {
		if asked.dialect == oamtlv.Draft01 {
			e.dialect = oamtlv.Draft01
		} else if e.dialect == oamtlv.Draft01 {
			e.dialect = oamtlv.None
		}
	}
	raw, ok := oamtlv.Find(e.dialect, &e.Message)
	if !ok {
		_, err := lspping.FindReversePath(&e.Message)
		return e, err
	}
	var err error
	e.functions, err = oamtlv.Decode(e.dialect, raw.Value)
	if errors.Is(err, oamtlv.ErrNotUnderstood) {
		return e, nil
	}
	return e, err
}

func (*echo) protocol() protocol { return protocolEcho }

// discriminator returns the sender's BFD discriminator, or zero.
func (e *echo) discriminator() bfd.Discriminator {
	if e.functions != nil && e.functions.BFD != nil && e.functions.BFD.Discriminator != 0 {
		return e.functions.BFD.Discriminator
	}
	d, _ := lspping.Find[lspping.BFDDiscriminator](&e.Message)
	return bfd.Discriminator(d)
}

// result names the return code. The draft's codes have their meaning only in the reply to a draft01
// request.
func (e *echo) result() string {
	dialect := oamtlv.RFC7759
	if e.request != nil && e.request.dialect == oamtlv.Draft01 {
		dialect = oamtlv.Draft01
	}
	if name, ok := oamtlv.RefusalName(dialect, e.Result.Code); ok {
		return name
	}
	return e.Result.Code.String()
}

func (e *echo) typeName() string {
	switch e.Type {
	case lspping.Request:
		return "request"
	case lspping.Reply:
		return "reply"
	default:
		return fmt.Sprint("message of type ", uint8(e.Type))
	}
}

func (e *echo) fields() group {
	if e.Type == 0 && e.Sent == 0 { // not even the header was read
		return nil
	}
	g := group{
		{"type", text(e.typeName())}, {"flags", setBits(e.Flags, "validate-fec", "only-if-ttl-expired", "validate-reverse-path")},
		{"reply_mode", named(e.ReplyMode)},
		{"return_code", number(e.Result.Code)}, {"return_subcode", number(e.Result.Subcode)}, {"result", text(e.result())},
		{"handle", number(e.Handle)}, {"sequence", number(e.Sequence)},
		{"sent", timestamp(pm.NTP, pm.Timestamp(e.Sent), e.captured)}, {"received", timestamp(pm.NTP, pm.Timestamp(e.Received), e.captured)},
	}
	if e.dialect != oamtlv.None {
		g.add("dialect", named(e.dialect))
	}
	if e.request != nil {
		g = append(g, field{"request_frame", number(e.request.frame)}, field{"round_trip", duration(e.roundTrip())})
	}
	g.addList("tlvs", listOf(e.TLVs, func(t lspping.TLV) value {
		name, content := e.explainTLV(t)
		return group{{"type", number(t.TLVType())}, {"name", text(name)}, {"value", content}}
	}))
	return g
}

func (e *echo) roundTrip() time.Duration { return e.captured.Sub(e.request.time) }

func (e *echo) summary() summary {
	s := summary{topic: topicRequest, headline: "echo " + e.typeName()}
	if e.dialect != oamtlv.None {
		s.headline += " in " + e.dialect.String()
	}
	if e.Type == lspping.Reply {
		s.topic = topicReply
		s.headline += ": " + e.result()
	} else if len(e.labels) > 0 && e.labels[0].TTL < traceTTL {
		s.headline += fmt.Sprint(", label TTL ", e.labels[0].TTL)
	}
	for _, t := range e.TLVs[:min(len(e.TLVs), maxTLVsShown)] {
		name, content := e.explainTLV(t)
		if name == nameFunctions && e.functions != nil {
			content = text(describeFunctions(e.dialect, e.functions))
		}
		s.add(s.topic+topic(fmt.Sprint(len(s.facts))), name+": "+content.String())
	}
	return s
}

const (
	maxTLVsShown = 8
	// traceTTL is above the TTL of any step of a trace, and below that of a ping.
	traceTTL = 64
)

func (e *echo) identity(r *route) (id identity) {
	switch {
	case e.Type != lspping.Reply:
		id.sender = []key{e.requesterKey(r)}
	case e.request != nil:
		id.receiver = []key{e.request.requester}
	default:
		id.receiver = []key{pingKeyOf(r.to(), r.ip.dstPort, e.Handle)}
	}
	if d := e.discriminator(); d != 0 {
		id.claimDiscriminator(r, d)
	}
	return id
}

// requesterKey identifies the session that a request belongs to.
func (e *echo) requesterKey(r *route) key {
	if d := e.discriminator(); d != 0 {
		return key{discriminatorKey, r.from(), uint64(d)}
	}
	return pingKeyOf(r.from(), r.ip.srcPort, e.Handle)
}
