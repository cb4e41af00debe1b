package control

import (
	"context"
	"fmt"
	"time"

	"connectrpc.com/connect"

	api "github.com/lspoam/lspoam/api/lspoam/v1"
	"github.com/lspoam/lspoam/internal/agent"
	"github.com/lspoam/lspoam/internal/oam/meter"
	"github.com/lspoam/lspoam/mpls"
	"github.com/lspoam/lspoam/mpls/pm"
	"github.com/lspoam/lspoam/oamtlv"
)

func (s *service) Measure(ctx context.Context, r *api.MeasureRequest, stream *connect.ServerStream[api.MeasureResponse]) error {
	plan, err := measurePlan(r)
	if err != nil {
		return connect.NewError(connect.CodeInvalidArgument, err)
	}
	var measuring *meter.OnDemand
	if err := s.do(ctx, func(a *agent.Agent) (err error) {
		measuring, err = a.StartMeasuring(r.GetName(), plan)
		return err
	}); err != nil {
		return err
	}
	defer func() { _ = s.node.Agent.Do(context.WithoutCancel(ctx), measuring.Stop) }()
	return forward(ctx, measuring.Reports, func(report *meter.Report) error {
		if report.Channel == mpls.ChannelDelay {
			return stream.Send(&api.MeasureResponse{Delay: toDelay(report), Last: report.Ended})
		}
		return stream.Send(&api.MeasureResponse{Loss: toLoss(report), Last: report.Ended})
	})
}

func measurePlan(r *api.MeasureRequest) (meter.Plan, error) {
	series, err := readSeries(r.Count, r.GetInterval(), r.GetTimeout(), meter.MinInterval)
	plan := meter.Plan{Count: series.Count, Timeout: series.Timeout, Measurement: oamtlv.Measurement{
		Interval: series.Interval, TestInterval: oamtlv.DefaultTestInterval, LossThreshold: oamtlv.NoLossThreshold,
		TimestampFormat: pm.PTP, PerClass: true, Octets: r.GetOctets(), Class: mpls.TrafficClass(r.GetTrafficClass()),
	}}
	for _, c := range [...]mpls.Channel{mpls.ChannelDirectLoss, mpls.ChannelInferredLoss, mpls.ChannelDelay} {
		if c.String() == r.GetKind() {
			plan.Channel = c
		}
	}
	if plan.Channel != mpls.ChannelDelay {
		plan.Count++ // the first response is only where the counts start
	}
	if plan.Channel == mpls.ChannelDirectLoss && r.TrafficClass == nil {
		plan.PerClass, plan.Class = false, mpls.MaxTrafficClass
	}
	switch {
	case plan.Channel == 0:
		return plan, fmt.Errorf("kind: %q is not direct-loss, inferred-loss or delay", r.GetKind())
	case r.GetTrafficClass() > uint32(mpls.MaxTrafficClass):
		return plan, fmt.Errorf("traffic_class: %d is not from 0 to %d", r.GetTrafficClass(), mpls.MaxTrafficClass)
	default:
		return plan, err
	}
}

func toLoss(r *meter.Report) *api.Loss {
	if r == nil {
		return nil
	}
	flow := func(f pm.Flow) *api.Flow {
		return &api.Flow{Sent: f.Sent, Lost: f.Lost, LastLost: f.LastLost, OfferedPerSecond: f.Offered, DeliveredPerSecond: f.Delivered}
	}
	out := &api.Loss{
		Mode: lossMode(r.Channel == mpls.ChannelDirectLoss), Unit: "packets", Outbound: flow(r.Loss.Outbound), Inbound: flow(r.Loss.Inbound),
		Queries: r.Queries, Responses: r.Responses, Intervals: r.Loss.Intervals, Unmeasurable: r.Loss.Unmeasurable, Problem: r.Problem,
		Unsent: r.Unsent,
	}
	if r.Octets {
		out.Unit = "octets"
	}
	if r.PerClass {
		out.TrafficClass = new(uint32(r.Class))
	}
	return out
}

func lossMode(direct bool) string {
	if direct {
		return "direct"
	}
	return "inferred"
}

func toDelay(r *meter.Report) *api.Delay {
	if r == nil {
		return nil
	}
	series := func(s pm.Series) *api.Series {
		us := func(d time.Duration) float64 { return float64(d) / float64(time.Microsecond) }
		return &api.Series{LastUs: us(s.Last), MinUs: us(s.Min), MeanUs: us(s.Mean), MaxUs: us(s.Max), VariationUs: us(s.Variation)}
	}
	d := &r.Delay
	return &api.Delay{
		TrafficClass: uint32(r.Class), TwoWay: series(d.TwoWay), RoundTrip: series(d.RoundTrip), Outbound: series(d.Outbound), Inbound: series(d.Inbound),
		Queries: r.Queries, Responses: r.Responses, Samples: d.Samples, Unmeasurable: d.Unmeasurable, Problem: r.Problem,
	}
}
