package specs

import (
	"fmt"

	"github.com/hashicorp/hcl/v2"
	"github.com/hashicorp/hcl/v2/hclsyntax"

	"github.com/bootproof/bootproof/internal/limits"
)

// maxOperators bounds a chain such as !!!!x or a+a+a, each link of which is a level of HCL's recursion.
const maxOperators = 10_000

// checkTokens refuses text on which HCL's parser would overflow the stack, or that has too long a number.
func checkTokens(tokens hclsyntax.Tokens) hcl.Diagnostics {
	operators := []int{0} // at each level that is open
	directives := 0       // %{if} and %{for} that are open
	for i, t := range tokens {
		last := len(operators) - 1
		switch t.Type {
		case hclsyntax.TokenOBrace, hclsyntax.TokenOBrack, hclsyntax.TokenOParen, hclsyntax.TokenTemplateInterp, hclsyntax.TokenTemplateControl:
			if t.Type == hclsyntax.TokenOBrack {
				operators[last]++ // it may be a link of a[i][i]
			}
			operators = append(operators, operators[last]+1)
		case hclsyntax.TokenCBrace, hclsyntax.TokenCBrack, hclsyntax.TokenCParen, hclsyntax.TokenTemplateSeqEnd:
			operators = operators[:max(last, 1)]
		case hclsyntax.TokenEqual, hclsyntax.TokenComma:
			operators[last] = operators[max(last-1, 0)] * min(last, 1)
		case hclsyntax.TokenBang, hclsyntax.TokenMinus, hclsyntax.TokenPlus, hclsyntax.TokenStar, hclsyntax.TokenSlash, hclsyntax.TokenQuestion,
			hclsyntax.TokenAnd, hclsyntax.TokenOr, hclsyntax.TokenPercent, hclsyntax.TokenEqualOp, hclsyntax.TokenNotEqual,
			hclsyntax.TokenLessThan, hclsyntax.TokenLessThanEq, hclsyntax.TokenGreaterThan, hclsyntax.TokenGreaterThanEq:
			operators[last]++
		case hclsyntax.TokenIdent:
			if i > 0 && tokens[i-1].Type == hclsyntax.TokenTemplateControl {
				directives += directiveDepths[string(t.Bytes)]
			}
		case hclsyntax.TokenNumberLit:
			if err := checkNumber(string(t.Bytes)); err != nil {
				return diagnosticsAt(t.Range, err.Error())
			}
		default:
		}
		if len(operators) > limits.Depth || directives > limits.Depth || operators[len(operators)-1] > maxOperators {
			return diagnosticsAt(t.Range, fmt.Sprintf("this is over the limit of %d nested brackets or %d operators", limits.Depth, maxOperators))
		}
	}
	return nil
}

var directiveDepths = map[string]int{"if": 1, "for": 1, "endif": -1, "endfor": -1}

func diagnosticsAt(at hcl.Range, message string) hcl.Diagnostics {
	return hcl.Diagnostics{{Severity: hcl.DiagError, Summary: message, Subject: &at}}
}
