<?xml version="1.0" encoding="UTF-8"?>
<sbml xmlns="http://www.sbml.org/sbml/level3/version2/core" level="3" version="2">
  <model id="oscillator" name="A calcium oscillator" substanceUnits="micromole" timeUnits="second" volumeUnits="litre" extentUnits="micromole">
    <notes>
      <p xmlns="http://www.w3.org/1999/xhtml">IP3 receptors release calcium from the ER, and SERCA takes it back. The gate h is that of Li and Rinzel (1994), at half of its rate.</p>
    </notes>
    <listOfUnitDefinitions>
      <unitDefinition id="micromole">
        <listOfUnits>
          <unit kind="mole" exponent="1" scale="-6" multiplier="1"/>
        </listOfUnits>
      </unitDefinition>
    </listOfUnitDefinitions>
    <listOfCompartments>
      <compartment id="Cytosol" spatialDimensions="3" size="1e-12" constant="true"/>
      <compartment id="ER" spatialDimensions="3" size="1.85e-13" constant="true"/>
    </listOfCompartments>
    <listOfSpecies>
      <species id="ca" compartment="Cytosol" initialConcentration="0.1" hasOnlySubstanceUnits="false" boundaryCondition="false" constant="false"/>
      <species id="ca_er" compartment="ER" initialConcentration="10.27" hasOnlySubstanceUnits="false" boundaryCondition="false" constant="false"/>
      <species id="ip3" compartment="Cytosol" initialConcentration="0.5" hasOnlySubstanceUnits="false" boundaryCondition="false" constant="false"/>
    </listOfSpecies>
    <listOfParameters>
      <parameter id="k_release" value="6" constant="true"/>
      <parameter id="k_leak" value="0.11" constant="true"/>
      <parameter id="v_serca" value="0.9" constant="true"/>
      <parameter id="k_serca" value="0.1" constant="true"/>
      <parameter id="a2" value="0.1" constant="true"/>
      <parameter id="d1" value="0.13" constant="true"/>
      <parameter id="d2" value="1.049" constant="true"/>
      <parameter id="d3" value="0.9434" constant="true"/>
      <parameter id="d5" value="0.08234" constant="true"/>
      <parameter id="h" value="0.7" constant="false"/>
    </listOfParameters>
    <listOfRules>
      <rateRule variable="h">
        <math xmlns="http://www.w3.org/1998/Math/MathML">
          <apply>
            <times/>
            <ci> a2 </ci>
            <apply>
              <minus/>
              <apply>
                <times/>
                <apply>
                  <divide/>
                  <apply>
                    <times/>
                    <ci> d2 </ci>
                    <apply>
                      <plus/>
                      <ci> ip3 </ci>
                      <ci> d1 </ci>
                    </apply>
                  </apply>
                  <apply>
                    <plus/>
                    <ci> ip3 </ci>
                    <ci> d3 </ci>
                  </apply>
                </apply>
                <apply>
                  <minus/>
                  <cn type="integer"> 1 </cn>
                  <ci> h </ci>
                </apply>
              </apply>
              <apply>
                <times/>
                <ci> ca </ci>
                <ci> h </ci>
              </apply>
            </apply>
          </apply>
        </math>
      </rateRule>
    </listOfRules>
    <listOfReactions>
      <reaction id="release" reversible="true">
        <listOfReactants>
          <speciesReference species="ca_er" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="ca" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <listOfModifiers>
          <modifierSpeciesReference species="ip3"/>
        </listOfModifiers>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci> ER </ci>
              <apply>
                <plus/>
                <apply>
                  <times/>
                  <ci> k_release </ci>
                  <apply>
                    <power/>
                    <apply>
                      <times/>
                      <apply>
                        <divide/>
                        <apply>
                          <times/>
                          <apply>
                            <divide/>
                            <ci> ip3 </ci>
                            <apply>
                              <plus/>
                              <ci> ip3 </ci>
                              <ci> d1 </ci>
                            </apply>
                          </apply>
                          <ci> ca </ci>
                        </apply>
                        <apply>
                          <plus/>
                          <ci> ca </ci>
                          <ci> d5 </ci>
                        </apply>
                      </apply>
                      <ci> h </ci>
                    </apply>
                    <cn type="integer"> 3 </cn>
                  </apply>
                </apply>
                <ci> k_leak </ci>
              </apply>
              <apply>
                <minus/>
                <ci> ca_er </ci>
                <ci> ca </ci>
              </apply>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="serca" reversible="false">
        <listOfReactants>
          <speciesReference species="ca" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="ca_er" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <divide/>
              <apply>
                <times/>
                <ci> Cytosol </ci>
                <ci> v_serca </ci>
                <apply>
                  <power/>
                  <ci> ca </ci>
                  <cn type="integer"> 2 </cn>
                </apply>
              </apply>
              <apply>
                <plus/>
                <apply>
                  <power/>
                  <ci> k_serca </ci>
                  <cn type="integer"> 2 </cn>
                </apply>
                <apply>
                  <power/>
                  <ci> ca </ci>
                  <cn type="integer"> 2 </cn>
                </apply>
              </apply>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
    </listOfReactions>
  </model>
</sbml>
