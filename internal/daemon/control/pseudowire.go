package control

import (
	"context"

	api "github.com/lspoam/lspoam/api/lspoam/v1"
	"github.com/lspoam/lspoam/bfd"
	"github.com/lspoam/lspoam/internal/agent"
	"github.com/lspoam/lspoam/internal/session"
)

func (s *service) SetCircuit(ctx context.Context, r *api.SetCircuitRequest) (*api.SetCircuitResponse, error) {
	var response api.SetCircuitResponse
	return &response, s.do(ctx, func(a *agent.Agent) (err error) {
		response.Changed, err = a.SetCircuit(r.GetName(), session.Circuit{ReceiveFault: r.GetReceiveFault(), TransmitFault: r.GetTransmitFault()})
		return err
	})
}

func (s *service) ListDiscriminators(ctx context.Context, _ *api.ListDiscriminatorsRequest) (*api.ListDiscriminatorsResponse, error) {
	var targets []agent.Target
	err := s.do(ctx, func(a *agent.Agent) error { targets = a.Targets(); return nil })
	var response api.ListDiscriminatorsResponse
	for _, t := range targets {
		response.Discriminators = append(response.Discriminators, &api.Discriminator{
			Discriminator: uint32(t.Discriminator), State: serviceText(!t.OutOfService), MinIntervalUs: micros(t.RequiredMinRx),
			Authentication: t.Auth, Paths: t.Paths, Answered: t.Answered,
		})
	}
	return &response, err
}

func (s *service) SetDiscriminator(ctx context.Context, r *api.SetDiscriminatorRequest) (*api.SetDiscriminatorResponse, error) {
	changed, err := s.stored.SetService(ctx, bfd.Discriminator(r.GetDiscriminator()), r.GetInService())
	return &api.SetDiscriminatorResponse{Changed: changed}, withCode(err)
}

// serviceText is the state that a reflector answers with.
func serviceText(inService bool) string {
	if inService {
		return bfd.Up.String()
	}
	return bfd.AdminDown.String()
}
