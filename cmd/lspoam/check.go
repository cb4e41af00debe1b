package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/lspoam/lspoam/internal/config"
	"github.com/lspoam/lspoam/internal/daemon"
	"github.com/lspoam/lspoam/internal/inventory"
	"github.com/lspoam/lspoam/internal/model/path"
)

func checkCommand() *cobra.Command {
	c := &cobra.Command{
		Use: "check -c FILE", Short: "Validate a config, and list every error in it", Args: cobra.NoArgs,
		Long: `Validate a config, and list every error in it. It also warns if this user could not start it on
this machine: a hook's program, the store, a port or a privilege; and of a protection group's member
that the config lacks. A warning leaves the exit status 0.`,
	}
	file := configFlag(c)
	c.RunE = func(c *cobra.Command, _ []string) error {
		p := &nodeProcess{file: *file, socket: c.Flag("socket").Value.String()}
		request, err := restartRequest(*file)
		if err != nil {
			return err
		}
		if request != nil {
			return p.proveStart(c.Context(), request, c.OutOrStdout())
		}
		valid, err := p.validate(config.Load)
		if err != nil {
			return err
		}
		for _, obstacle := range daemon.Obstacles(c.Context(), valid, nil) {
			fmt.Fprintln(c.ErrOrStderr(), "lspoam: warning:", obstacle)
		}
		warn(c, unknownMembers(valid))
		fmt.Fprintf(c.OutOrStdout(), "%s is valid\n", *file)
		return nil
	}
	return c
}

// unknownMembers finds what may be a misspelt name. It is no error, since a member may come later.
func unknownMembers(c *config.Config) (warnings []string) {
	known := make(map[string]bool, len(c.Paths))
	for _, p := range c.Paths {
		known[p.Name] = true
	}
	for i, g := range c.Groups {
		for j, name := range g.Members {
			if !known[name] {
				warnings = append(warnings, fmt.Sprintf(
					"protect[%d].members[%d]: the config has no path or peer named %s; %s cannot use it until the API or a source adds it", i, j, name, g.Name))
			}
		}
	}
	return warnings
}

// validate is read, with the checks that a start and a reload make as they add the paths.
func (p *nodeProcess) validate(load func(file string) (*config.Config, error)) (*config.Config, error) {
	c, err := p.read(load)
	if err != nil {
		return nil, err
	}
	none := path.NewTable(&c.Node.Identity)
	diff := inventory.Plan(none, inventory.Node{Config: c, Reflects: true}, inventory.FromConfig(none, c, c.Paths))
	if err := diff.Err(); err != nil {
		return nil, usageError{fmt.Errorf("%s: %w", p.file, err)}
	}
	return c, nil
}

func configFlag(c *cobra.Command) *string {
	file := c.Flags().StringP("config", "c", "", "the config file: YAML, or TOML or JSON by its extension")
	cobra.CheckErr(c.MarkFlagRequired("config"))
	return file
}
