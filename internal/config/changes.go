package config

import (
	"fmt"
	"reflect"
	"slices"
)

// A setting is a key outside the paths and peers, and whether two configs differ in it.
type setting struct {
	key     string
	differs bool
}

func differ[T any](key string, x, y T) setting { return setting{key, !reflect.DeepEqual(x, y)} }

func keysThatDiffer(settings ...setting) (keys []string) {
	for _, s := range settings {
		if s.differs {
			keys = append(keys, s.key)
		}
	}
	return keys
}

// Changes lists the keys that differ in next, apart from paths and peers. It fails if one of them
// cannot change without a restart.
func (c *Config) Changes(next *Config) ([]string, error) {
	address := func(c *Config, i int) string {
		if i < len(c.Node.Addresses) {
			return c.Node.Addresses[i].String()
		}
		return ""
	}
	fixed := []setting{
		differ("node.address", address(c, 0), address(next, 0)), differ("node.address6", address(c, 1), address(next, 1)),
		differ("node.id", c.Node.Node.ID, next.Node.Node.ID), differ("node.global_id", c.Node.Node.Global, next.Node.Node.Global),
		differ("control_socket", c.ControlSocket, next.ControlSocket), differ("state_dir", c.StateDir, next.StateDir),
		differ("metrics", c.Metrics, next.Metrics), differ("realtime_priority", c.Priority, next.Priority),
		differ("node.vrf", c.Node.VRF, next.Node.VRF), differ("engine", c.Engine, next.Engine),
	}
	for _, l := range c.Links {
		fixed = append(fixed, setting{fmt.Sprintf("links (%s is changed or removed)", l.Name), !slices.Contains(next.Links, l)})
	}
	if keys := keysThatDiffer(fixed...); len(keys) > 0 {
		return nil, fmt.Errorf("a change of %s needs a restart", enumerate(keys, "and"))
	}
	return keysThatDiffer(
		differ("node.echo_form", c.Node.EchoForm, next.Node.EchoForm), differ("node.request_rate", c.Node.RequestRate, next.Node.RequestRate),
		differ("restart_time", c.RestartTime, next.RestartTime), differ("metrics_per_session", c.MetricsPerSession, next.MetricsPerSession),
		differ("admin_down_grace", c.AdminDownGrace, next.AdminDownGrace), differ("flapping", c.Flapping, next.Flapping),
		differ("log_level", c.LogLevel, next.LogLevel), differ("links", len(c.Links), len(next.Links)), differ("keys", c.Keys, next.Keys),
		differ("accept", c.Accept, next.Accept), differ("reflector", c.Reflector, next.Reflector), differ("hooks", c.Hooks, next.Hooks), differ("ldp", c.LDP, next.LDP),
		differ("node.forwarder", c.Node.Forwarder, next.Node.Forwarder), differ("kernel", c.Kernel, next.Kernel),
		differ("history_size", c.HistorySize, next.HistorySize), differ("node.name", c.Node.Name, next.Node.Name),
		differ("protect", c.Groups, next.Groups), differ("far_ends", c.Node.FarEnds, next.Node.FarEnds),
	), nil
}
