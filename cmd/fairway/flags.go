package main

import (
	"errors"
	"fmt"
	"strings"
	"unicode"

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

// unitFlag is the unit of a rate, such as mbit, or a multiple of one, such as 8kbit.
type unitFlag network.Rate

func (u *unitFlag) Type() string   { return "unit" }
func (u *unitFlag) String() string { return (*rateFlag)(u).String() }

func (u *unitFlag) Set(text string) error {
	if strings.IndexFunc(text, unicode.IsLetter) == 0 {
		text = "1" + text
	}
	if (*rateFlag)(u).Set(text) != nil {
		return errors.New("use bit, kbit, mbit, gbit or tbit, or a multiple such as 8mbit for megabytes")
	}
	return nil
}
