package main

import (
	"bufio"
	"fmt"
	"slices"

	"github.com/spf13/cobra"

	"github.com/fairway-net/fairway/internal/text/label"
	"github.com/fairway-net/fairway/internal/tools/capture"
	"github.com/fairway-net/fairway/internal/tools/topology"
)

func importCommand() *cobra.Command {
	var options topology.Options
	command := &cobra.Command{
		Use:   "import FILE",
		Short: "Turn a topology file into a network file",
		Long: fmt.Sprintf(`Turn a topology into a network file for 'solve', 'simulate' and 'lab', on standard
output. FILE is SNDlib (native or XML), GraphML, GML, NetworkX node-link JSON or
a CSV edge list, of up to 16 MiB; - is standard input.

Each link becomes two, A-to-B and B-to-A, with the file's capacity, or that of
--capacity where the file has none. Each demand becomes a flow, A_B, on a path
of fewest hops. Without demands, every connected pair of nodes gets a flow, or a
sample of %d pairs if there are more.

What was assumed or left out goes to standard error, and into the file's comments.`, topology.DefaultPairs),
		Example: `  fairway import abilene.txt > abilene.yaml
  fairway import germany50.xml --capacity 100mbit --demands max > germany.yaml
  fairway import Cogentco.graphml --capacity 10gbit --pairs 200 --seed 7 > cogent.yaml
  fairway import testbed.csv --capacity-from weight --unit gbit > testbed.yaml`,
		Args: oneArgument("one topology file"),
		RunE: func(command *cobra.Command, args []string) error {
			if !slices.Contains([]topology.DemandUse{topology.AsWeights, topology.AsMaxima, topology.Ignored}, options.Demands) {
				return badInput{fmt.Errorf("--demands is weights, max or ignore, not %q", options.Demands)}
			}
			if n := options.Pairs; command.Flags().Changed("pairs") && (n < 1 || n > topology.MaxFlows) {
				return badInput{fmt.Errorf("--pairs must be from 1 to %d, not %d", topology.MaxFlows, n)}
			}
			return importTopology(command, args[0], options)
		},
	}
	flags := command.Flags()
	flags.Var((*rateFlag)(&options.Capacity), "capacity", "the `rate` of links that have none in the file, such as 10gbit")
	flags.StringVar(&options.CapacityFrom, "capacity-from", "", "the `name` of the attribute or column that holds capacities (default: one such as capacity, bandwidth or bw)")
	flags.Var((*unitFlag)(&options.Unit), "unit", "the `unit` of numbers for which the file states none: bit, kbit, mbit, gbit or tbit")
	flags.StringVar((*string)(&options.Demands), "demands", string(topology.AsWeights), "the `use` of demands: as weights, as each flow's max, or ignore them")
	flags.IntVar(&options.Pairs, "pairs", 0, "keep a random sample of this `number` of the demands or node pairs")
	flags.Uint64Var(&options.Seed, "seed", 0, "the `number` that determines the sample")
	return command
}

func importTopology(command *cobra.Command, path string, options topology.Options) error {
	input, err := openInput(command, path)
	if err != nil {
		return err
	}
	defer func() { _ = input.Close() }()
	name := path
	if path == stdinPath {
		name = inputName(path)
	}
	content := bufio.NewReader(input)
	if start, _ := content.Peek(content.Size()); capture.Recognise(start) {
		return redirect(path, start, nil)
	}
	result, err := topology.Import(name, content, options)
	if err != nil {
		return badInput{err}
	}
	if _, err := command.OutOrStdout().Write(result.YAML); err != nil {
		return err
	}
	command.PrintErrf("Imported %s, %s and %s.\n", label.Count(result.Nodes, "node"), label.Count(result.Links, "one-way link"), label.Count(result.Flows, "flow"))
	for _, note := range result.Notes {
		command.PrintErrln("-", note)
	}
	return nil
}
