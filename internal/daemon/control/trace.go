package control

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"net/netip"

	"connectrpc.com/connect"

	api "github.com/lspoam/lspoam/api/lspoam/v1"
	"github.com/lspoam/lspoam/internal/agent"
	"github.com/lspoam/lspoam/internal/oam/probe"
	"github.com/lspoam/lspoam/internal/oam/trace"
	"github.com/lspoam/lspoam/internal/session"
	"github.com/lspoam/lspoam/lspping"
	"github.com/lspoam/lspoam/oamtlv"
)

func (s *service) Trace(ctx context.Context, r *api.TraceRequest, stream *connect.ServerStream[api.TraceResponse]) error {
	options, err := s.traceOptions(r)
	if err != nil {
		return connect.NewError(connect.CodeInvalidArgument, err)
	}
	var t *probe.Trace
	if err := s.do(ctx, func(a *agent.Agent) (err error) {
		t, err = a.StartTrace(r.GetName(), options)
		return err
	}); err != nil {
		return err
	}
	defer func() { _ = s.node.Agent.Do(context.WithoutCancel(ctx), t.Stop) }()
	return forward(ctx, t.Steps, func(step probe.TraceStep) error {
		b := step.Ended
		if b == nil {
			return stream.Send(&api.TraceResponse{Hop: toHop(step.Hop)})
		}
		return stream.Send(&api.TraceResponse{
			Branch: toBranch(&session.Branch{Destination: b.Destinations[0], Routers: b.Routers()}), End: toLocation(b, (*trace.Branch).Conclusion), Reached: b.Reached,
		})
	})
}

func (s *service) traceOptions(r *api.TraceRequest) (probe.TraceOptions, error) {
	o := probe.TraceOptions{MaxTTL: probe.DefaultMaxTTL, Multipath: r.GetMultipath()}
	series, seriesErr := readSeries(nil, nil, r.GetTimeout(), 0)
	options, optionsErr := s.readProbeOptions(r, r.TrafficClass)
	o.Timeout, o.Options = series.Timeout, options
	if r.MaxTtl != nil {
		o.MaxTTL = uint8(r.GetMaxTtl())
		if r.GetMaxTtl() < 1 || r.GetMaxTtl() > math.MaxUint8 {
			return o, fmt.Errorf("max_ttl: %d is not from 1 to 255", r.GetMaxTtl())
		}
	}
	switch cmp.Or(r.GetMapping(), "auto") {
	case "auto":
		o.MayFallBack = true
	case "ddmap":
	case "dsmap":
		o.Form = trace.Legacy
	default:
		return o, fmt.Errorf("mapping: %q is not auto, ddmap or dsmap", r.GetMapping())
	}
	return o, errors.Join(seriesErr, optionsErr)
}

func toBranch(b *session.Branch) *api.Branch {
	if b == nil {
		return nil
	}
	return &api.Branch{Destination: addressText(b.Destination), Hops: b.Routers, CoverageUnproven: b.IsUnproven()}
}

func toLocation(b *trace.Branch, text func(*trace.Branch) string) *api.Location {
	if b == nil {
		return nil
	}
	return &api.Location{LastHop: toHop(b.Last()), Text: text(b)}
}

func toHop(h *trace.Hop) *api.Hop {
	if h == nil {
		return nil
	}
	probe := probe.Result{Sequence: uint32(h.TTL), Sent: h.Sent, Err: h.Err, Answered: h.Answered, From: h.From, Result: h.Result, RTT: h.RTT}
	out := &api.Hop{Ttl: uint32(h.TTL), Probe: toProbe(&probe, oamtlv.None), Destination: addressText(h.Destination)}
	for _, d := range h.Downstream {
		next := &api.Downstream{Address: addressText(d.Router), Interface: addressText(d.Address), Mtu: uint32(d.MTU), Destinations: offered(d.Multipath, h.Destination)}
		if !d.Address.IsValid() && d.Index != 0 {
			next.Interface = fmt.Sprint(d.Index)
		}
		if h.Result.Code == lspping.SeeDownstream {
			next.ReturnCode = uint32(d.Result.Code)
		}
		for _, l := range d.Labels {
			next.Labels = append(next.Labels, uint32(l.Label))
		}
		out.Downstream = append(out.Downstream, next)
	}
	return out
}

// offered counts the addresses of a set that differ from one only in their last byte.
func offered(set lspping.Multipath, one netip.Addr) (n uint32) {
	block, _ := one.Prefix(one.BitLen() - 8)
	for a := block.Addr(); block.Contains(a); a = a.Next() {
		if set.Has(a) {
			n++
		}
	}
	return n
}
