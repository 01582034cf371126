package main

import (
	"fmt"

	"github.com/fairway-net/fairway/internal/text/label"
	"github.com/fairway-net/fairway/network"
)

// percentFlag is a share, written as in a network file.
type percentFlag float64

func (p *percentFlag) String() string { return fmt.Sprintf("%g%%", 100*float64(*p)) }
func (p *percentFlag) Type() string   { return "percent" }

func (p *percentFlag) Set(text string) error {
	share, err := network.ParsePercent(text)
	*p = percentFlag(share)
	return err
}

// rateFlag is a rate, written as in a network file. It is zero unless given.
type rateFlag network.Rate

func (r *rateFlag) Type() string { return "rate" }

func (r *rateFlag) String() string {
	if *r == 0 {
		return ""
	}
	return label.Rate(float64(*r))
}

func (r *rateFlag) Set(text string) error {
	rate, err := network.ParseRate(text)
	*r = rateFlag(rate)
	return err
}
