// Package solver shares the capacity of a network's links among its flows. It
// finds the rates x that solve the network utility maximisation problem
//
//	maximise Σ uᵢ(xᵢ)  subject to  Cx ≤ b,  min ≤ x ≤ max,
//
// where b holds the capacities and C says how much of each flow crosses each
// link. It works on the dual problem, in which each link has a price λ:
//
//	minimise φ(λ) = ⟨λ, b⟩ + Σ max { uᵢ(x) − pᵢx : minᵢ ≤ x ≤ maxᵢ },  p = Cᵀλ,  λ ≥ 0.
//
// The gradient of φ is b − Cx(λ), so a link needs to know only its own load,
// and a flow only the prices on its own path. See D. Pasechnyuk, "Network
// utility maximization by updating individual transmission rates" (2021), "the
// paper" below. Its vertex is a flow here, and its connection a link; the decision
// centre and the oracle call are its own terms. A flow's answer is its best
// response to the prices, the x that attains its maximum in φ.
//
// [Solve] runs a method in memory and certifies the result. For a distributed
// system, which carries the messages itself, each method is a [FlowStepper] and a
// [LinkStepper]. Under [Mirror] those only make the rates fit, and a [Centre]
// chooses them by sending each [Order] to one flow. None of these has a clock or
// does I/O.
//
// Structs may gain fields, so name the fields in their literals.
//
// Rates are in Mbit/s, and prices in utility per Mbit/s.
package solver
