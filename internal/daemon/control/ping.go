package control

import (
	"context"
	"errors"
	"fmt"
	"math"
	"time"

	"connectrpc.com/connect"
	"google.golang.org/protobuf/types/known/durationpb"

	api "github.com/lspoam/lspoam/api/lspoam/v1"
	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/agent"
	"github.com/lspoam/lspoam/internal/oam/probe"
	"github.com/lspoam/lspoam/lspping"
	"github.com/lspoam/lspoam/mpls"
	"github.com/lspoam/lspoam/oamtlv"
)

const (
	maxCount = 10_000
	// maxSize is a little less than the longest frame that a link receives.
	maxSize = 10_000
)

func (s *service) Ping(ctx context.Context, r *api.PingRequest, stream *connect.ServerStream[api.PingResponse]) error {
	options, err := s.pingOptions(r)
	if err != nil {
		return connect.NewError(connect.CodeInvalidArgument, err)
	}
	key := s.node.Config().Keys[bfd.KeyID(r.GetKey())]
	switch {
	case r.Key == nil:
		key = nil
	case key == nil || r.GetKey() > math.MaxUint8:
		return connect.NewError(connect.CodeInvalidArgument, fmt.Errorf("key: no key has id %d", r.GetKey()))
	}
	send := func(probe probe.Result) error {
		return stream.Send(&api.PingResponse{Probe: toProbe(&probe, oamtlv.None)})
	}
	start := func(a *agent.Agent) (*probe.Ping, error) {
		if r.GetSbfd() {
			return a.StartSBFDPing(r.GetName(), probe.SBFDOptions{Series: options.Series, Reflector: bfd.Discriminator(r.GetDiscriminator()), Key: key})
		}
		return a.StartPing(r.GetName(), options)
	}
	if r.GetSweep() == 0 {
		return s.runPing(ctx, start, send)
	}
	var last probe.Result
	return sweep(int(r.GetSweep()), func(size int) (probe.Result, error) {
		options.Count, options.Size = 1, size
		err := s.runPing(ctx, start, func(probe probe.Result) error {
			probe.Sequence = last.Sequence + 1
			last = probe
			return send(probe)
		})
		return last, err
	})
}

func (s *service) runPing(ctx context.Context, start func(*agent.Agent) (*probe.Ping, error), send func(probe.Result) error) error {
	var ping *probe.Ping
	if err := s.do(ctx, func(a *agent.Agent) (err error) {
		ping, err = start(a)
		return err
	}); err != nil {
		return err
	}
	defer func() { _ = s.node.Agent.Do(context.WithoutCancel(ctx), ping.Stop) }()
	return forward(ctx, ping.Probes, send)
}

func (s *service) pingOptions(r *api.PingRequest) (o probe.PingOptions, err error) {
	o.Options, err = s.readProbeOptions(r, r.TrafficClass)
	if err != nil {
		return o, err
	}
	o.Size = int(r.GetSize())
	switch {
	case max(r.GetSize(), r.GetSweep()) > maxSize:
		return o, fmt.Errorf("a size or a sweep is at most %d bytes", maxSize)
	case r.GetSweep() != 0 && (o.Size != 0 || o.ReplyMode == lspping.ReplyNone):
		return o, errors.New("a sweep picks its own sizes, and needs replies")
	}
	o.Series, err = readSeries(r.Count, r.GetInterval(), r.GetTimeout(), time.Millisecond)
	if err != nil {
		return o, err
	}
	ofLSPPing := r.GetEncap() != "" || r.GetReverse() || r.GetDestination() != "" || o.Options != probe.Options{} || o.Size != 0 || r.GetSweep() != 0
	if r.GetSbfd() && ofLSPPing || !r.GetSbfd() && (r.GetDiscriminator() != 0 || r.Key != nil) {
		return o, errors.New("discriminator and key go with sbfd, which otherwise takes only a name, count, interval and timeout")
	}
	o.Reverse = r.GetReverse()
	switch r.GetEncap() {
	case "":
	case oamtlv.UDP.String():
		o.Encap = oamtlv.UDP
	case oamtlv.GACh.String():
		o.Encap = oamtlv.GACh
	default:
		return o, fmt.Errorf("encap: %q is not udp or gach", r.GetEncap())
	}
	if r.GetDestination() != "" {
		o.Destination, err = mpls.ParseNodeID(r.GetDestination())
		if err != nil {
			return o, fmt.Errorf("destination: %w", err)
		}
	}
	return o, nil
}

// readSeries reads what pings and measurements have in common. A nil argument takes its default.
func readSeries(count *uint32, interval, timeout *durationpb.Duration, leastInterval time.Duration) (probe.Series, error) {
	o := probe.Series{Count: 5, Interval: 200 * time.Millisecond, Timeout: 2 * time.Second}
	if count != nil {
		o.Count = int(*count)
	}
	if interval != nil {
		o.Interval = interval.AsDuration()
	}
	if timeout != nil {
		o.Timeout = timeout.AsDuration()
	}
	switch {
	case o.Count < 1 || o.Count > maxCount:
		return o, fmt.Errorf("count: %d is not from 1 to %d", o.Count, maxCount)
	case o.Interval < leastInterval || o.Interval > time.Hour:
		return o, fmt.Errorf("interval: %v is not from %v to 1h", o.Interval, leastInterval)
	case o.Timeout < time.Millisecond || o.Timeout > time.Hour:
		return o, fmt.Errorf("timeout: %v is not from 1ms to 1h", o.Timeout)
	}
	return o, nil
}
