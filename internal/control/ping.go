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
	"github.com/lspoam/lspoam/internal/bootstrap"
	"github.com/lspoam/lspoam/mpls"
	"github.com/lspoam/lspoam/oamtlv"
)

const maxCount = 10_000

func (s *service) Ping(ctx context.Context, r *api.PingRequest, stream *connect.ServerStream[api.PingResponse]) error {
	options, err := pingOptions(r)
	if err != nil {
		return connect.NewError(connect.CodeInvalidArgument, err)
	}
	key := s.node.Config.Keys[bfd.KeyID(r.GetKey())]
	switch {
	case r.Key == nil:
		key = nil
	case key == nil || r.GetKey() > math.MaxUint8:
		return connect.NewError(connect.CodeInvalidArgument, fmt.Errorf("key: no key has id %d", r.GetKey()))
	}
	var ping *bootstrap.Ping
	if err := s.do(ctx, func(a *bootstrap.Agent) (err error) {
		if r.GetSbfd() {
			ping, err = a.StartSBFDPing(r.GetName(), bootstrap.SBFDOptions{Series: options.Series, Reflector: bfd.Discriminator(r.GetDiscriminator()), Key: key})
		} else {
			ping, err = a.StartPing(r.GetName(), options)
		}
		return err
	}); err != nil {
		return err
	}
	defer func() { _ = s.node.Agent.Do(context.WithoutCancel(ctx), ping.Stop) }()
	return forward(ctx, ping.Probes, func(probe bootstrap.Probe) error {
		return stream.Send(&api.PingResponse{Probe: toProbe(&probe, oamtlv.None)})
	})
}

func pingOptions(r *api.PingRequest) (o bootstrap.PingOptions, err error) {
	if o.Series, err = readSeries(r.Count, r.GetInterval(), r.GetTimeout(), time.Millisecond); err != nil {
		return o, err
	}
	if ofLSPPing := r.GetEncap() != "" || r.GetReverse() || r.GetDestination() != ""; r.GetSbfd() && ofLSPPing || !r.GetSbfd() && (r.GetDiscriminator() != 0 || r.Key != nil) {
		return o, errors.New("discriminator and key go with sbfd, and encap, reverse and destination go without it")
	}
	switch o.Reverse = r.GetReverse(); r.GetEncap() {
	case "":
	case oamtlv.UDP.String():
		o.Encap = oamtlv.UDP
	case oamtlv.GACh.String():
		o.Encap = oamtlv.GACh
	default:
		return o, fmt.Errorf("encap: %q is not udp or gach", r.GetEncap())
	}
	if r.GetDestination() != "" {
		if o.Destination, err = mpls.ParseNodeID(r.GetDestination()); err != nil {
			return o, fmt.Errorf("destination: %w", err)
		}
	}
	return o, nil
}

// readSeries reads what pings and measurements have in common. Each may be nil.
func readSeries(count *uint32, interval, timeout *durationpb.Duration, leastInterval time.Duration) (bootstrap.Series, error) {
	o := bootstrap.Series{Count: 5, Interval: 200 * time.Millisecond, Timeout: 2 * time.Second}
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
