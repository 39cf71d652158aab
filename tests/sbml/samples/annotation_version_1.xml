<?xml version="1.0" encoding="UTF-8"?>
<sbml xmlns="http://www.sbml.org/sbml/level3/version2/core" xmlns:spatial="http://www.sbml.org/sbml/level3/version1/spatial/version1" level="3" version="2" spatial:required="true">
  <model id="calcyte_model" substanceUnits="unit_of_substance" timeUnits="unit_of_time" volumeUnits="unit_of_volume" areaUnits="unit_of_area" lengthUnits="unit_of_length" extentUnits="unit_of_extent">
    <annotation>
      <calcyte xmlns="urn:calcyte:sbml:1">
        <mesh samples="0e35a53871304db5962bedd5562462cf086ab5dd2fa0fdc00cf15902211feaa1" regions="2">
          <points width="1">0.0 0.25 0.5 0.75 1.0 1.25 1.5 1.75 2.0</points>
          <cells width="2">0 1 1 2 2 3 3 4 4 5 5 6 6 7 7 8</cells>
          <labels width="1">0 0 0 0 1 1 1 1</labels>
        </mesh>
      </calcyte>
    </annotation>
    <listOfUnitDefinitions>
      <unitDefinition id="unit_of_length">
        <listOfUnits>
          <unit kind="metre" exponent="1" scale="-6" multiplier="1"/>
        </listOfUnits>
      </unitDefinition>
      <unitDefinition id="unit_of_area">
        <listOfUnits>
          <unit kind="metre" exponent="2" scale="-6" multiplier="1"/>
        </listOfUnits>
      </unitDefinition>
      <unitDefinition id="unit_of_volume">
        <listOfUnits>
          <unit kind="metre" exponent="3" scale="-6" multiplier="1"/>
        </listOfUnits>
      </unitDefinition>
      <unitDefinition id="unit_of_substance">
        <listOfUnits>
          <unit kind="mole" exponent="1" scale="-21" multiplier="1"/>
        </listOfUnits>
      </unitDefinition>
      <unitDefinition id="unit_of_extent">
        <listOfUnits>
          <unit kind="mole" exponent="1" scale="-21" multiplier="1"/>
        </listOfUnits>
      </unitDefinition>
      <unitDefinition id="unit_of_time">
        <listOfUnits>
          <unit kind="second" exponent="1" scale="0" multiplier="1"/>
        </listOfUnits>
      </unitDefinition>
    </listOfUnitDefinitions>
    <listOfCompartments>
      <compartment id="cytosol" name="cytosol" spatialDimensions="3" size="1" constant="true">
        <spatial:compartmentMapping id="cytosol_map" spatial:domainType="cytosol_type" spatial:unitSize="1"/>
      </compartment>
      <compartment id="er" name="er" spatialDimensions="3" size="1" constant="true">
        <spatial:compartmentMapping id="er_map" spatial:domainType="er_type" spatial:unitSize="1"/>
      </compartment>
      <compartment id="erm" name="erm" spatialDimensions="2" size="1" constant="true">
        <spatial:compartmentMapping id="erm_map" spatial:domainType="erm_type" spatial:unitSize="1"/>
      </compartment>
    </listOfCompartments>
    <listOfSpecies>
      <species id="a" name="a" compartment="cytosol" hasOnlySubstanceUnits="false" boundaryCondition="false" constant="false" spatial:isSpatial="true"/>
      <species id="b" name="b" compartment="er" initialConcentration="0" hasOnlySubstanceUnits="false" boundaryCondition="false" constant="false" spatial:isSpatial="true"/>
      <species id="pool" name="pool" compartment="er" initialConcentration="0" hasOnlySubstanceUnits="false" boundaryCondition="false" constant="false" spatial:isSpatial="false"/>
    </listOfSpecies>
    <listOfParameters>
      <parameter id="x" name="x" constant="false">
        <spatial:spatialSymbolReference spatial:spatialRef="x_axis"/>
      </parameter>
      <parameter id="a_diffusion_x" name="a.diffusion_x" value="1.3" constant="true">
        <spatial:diffusionCoefficient spatial:variable="a" spatial:type="anisotropic" spatial:coordinateReference1="cartesianX"/>
      </parameter>
      <parameter id="a_velocity_0" name="a.velocity_0" value="0.5" constant="true">
        <spatial:advectionCoefficient spatial:variable="a" spatial:coordinate="cartesianX"/>
      </parameter>
      <parameter id="b_diffusion" name="b.diffusion" constant="false">
        <spatial:diffusionCoefficient spatial:variable="b" spatial:type="isotropic"/>
      </parameter>
      <parameter id="b_neumann_right" name="b.neumann_right" constant="false">
        <spatial:boundaryCondition spatial:variable="b" spatial:type="Neumann" spatial:coordinateBoundary="right"/>
      </parameter>
      <parameter id="a_dirichlet_inlet" name="a.dirichlet_inlet" constant="false">
        <spatial:boundaryCondition spatial:variable="a" spatial:type="Dirichlet" spatial:coordinateBoundary="left"/>
      </parameter>
    </listOfParameters>
    <listOfInitialAssignments>
      <initialAssignment symbol="a">
        <math xmlns="http://www.w3.org/1998/Math/MathML">
          <apply>
            <plus/>
            <cn> 1 </cn>
            <ci> x </ci>
          </apply>
        </math>
      </initialAssignment>
    </listOfInitialAssignments>
    <listOfRules>
      <assignmentRule variable="b_diffusion">
        <math xmlns="http://www.w3.org/1998/Math/MathML">
          <apply>
            <plus/>
            <cn> 1 </cn>
            <apply>
              <power/>
              <ci> x </ci>
              <cn> 2 </cn>
            </apply>
          </apply>
        </math>
      </assignmentRule>
      <assignmentRule variable="b_neumann_right">
        <math xmlns="http://www.w3.org/1998/Math/MathML">
          <apply>
            <times/>
            <cn> -1 </cn>
            <cn> 2 </cn>
            <ci> b </ci>
          </apply>
        </math>
      </assignmentRule>
      <assignmentRule variable="a_dirichlet_inlet">
        <math xmlns="http://www.w3.org/1998/Math/MathML">
          <apply>
            <plus/>
            <cn> 1 </cn>
            <csymbol encoding="text" definitionURL="http://www.sbml.org/sbml/symbols/time"> time </csymbol>
          </apply>
        </math>
      </assignmentRule>
    </listOfRules>
    <listOfReactions>
      <reaction id="flux_erm" name="flux_erm" reversible="true" compartment="erm" spatial:isLocal="true">
        <listOfReactants>
          <speciesReference species="a" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="b" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <plus/>
              <ci> a </ci>
              <apply>
                <times/>
                <cn> -1 </cn>
                <ci> b </ci>
              </apply>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="b_pool" name="b → pool" reversible="true" compartment="er" spatial:isLocal="true">
        <listOfReactants>
          <speciesReference species="b" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="pool" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <piecewise>
              <piece>
                <ci> b </ci>
                <apply>
                  <gt/>
                  <ci> x </ci>
                  <cn> 1.4 </cn>
                </apply>
              </piece>
              <otherwise>
                <cn> 0 </cn>
              </otherwise>
            </piecewise>
          </math>
        </kineticLaw>
      </reaction>
    </listOfReactions>
    <listOfEvents>
      <event id="event" name="event" useValuesFromTriggerTime="false">
        <trigger initialValue="false" persistent="true">
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <geq/>
              <csymbol encoding="text" definitionURL="http://www.sbml.org/sbml/symbols/time"> time </csymbol>
              <cn> 0.32 </cn>
            </apply>
          </math>
        </trigger>
        <priority>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <cn> 0 </cn>
          </math>
        </priority>
        <listOfEventAssignments>
          <eventAssignment variable="b">
            <math xmlns="http://www.w3.org/1998/Math/MathML">
              <piecewise>
                <piece>
                  <cn> 0 </cn>
                  <apply>
                    <lt/>
                    <ci> x </ci>
                    <cn> 1.6 </cn>
                  </apply>
                </piece>
                <otherwise>
                  <ci> b </ci>
                </otherwise>
              </piecewise>
            </math>
          </eventAssignment>
        </listOfEventAssignments>
      </event>
    </listOfEvents>
    <spatial:geometry spatial:coordinateSystem="cartesian">
      <spatial:listOfCoordinateComponents>
        <spatial:coordinateComponent id="x_axis" spatial:type="cartesianX" spatial:unit="unit_of_length">
          <spatial:boundaryMin id="left" spatial:value="0"/>
          <spatial:boundaryMax id="right" spatial:value="2"/>
        </spatial:coordinateComponent>
      </spatial:listOfCoordinateComponents>
      <spatial:listOfDomainTypes>
        <spatial:domainType id="cytosol_type" spatial:spatialDimensions="1"/>
        <spatial:domainType id="er_type" spatial:spatialDimensions="1"/>
        <spatial:domainType id="erm_type" spatial:spatialDimensions="0"/>
      </spatial:listOfDomainTypes>
      <spatial:listOfDomains>
        <spatial:domain id="cytosol_type_0" spatial:domainType="cytosol_type"/>
        <spatial:domain id="er_type_0" spatial:domainType="er_type"/>
        <spatial:domain id="erm_type_0" spatial:domainType="erm_type"/>
      </spatial:listOfDomains>
      <spatial:listOfAdjacentDomains>
        <spatial:adjacentDomains id="border" spatial:domain1="erm_type_0" spatial:domain2="cytosol_type_0"/>
        <spatial:adjacentDomains id="border_2" spatial:domain1="erm_type_0" spatial:domain2="er_type_0"/>
      </spatial:listOfAdjacentDomains>
      <spatial:listOfGeometryDefinitions>
        <spatial:sampledFieldGeometry id="shape" spatial:isActive="true" spatial:sampledField="labels">
          <spatial:listOfSampledVolumes>
            <spatial:sampledVolume id="volume" spatial:domainType="cytosol_type" spatial:sampledValue="0"/>
            <spatial:sampledVolume id="volume_2" spatial:domainType="er_type" spatial:sampledValue="1"/>
          </spatial:listOfSampledVolumes>
        </spatial:sampledFieldGeometry>
      </spatial:listOfGeometryDefinitions>
      <spatial:listOfSampledFields>
        <spatial:sampledField id="labels" spatial:dataType="uint8" spatial:numSamples1="32" spatial:interpolationType="nearestNeighbor" spatial:compression="uncompressed" spatial:samplesLength="32">0 0 0 0 0 0 0 0 0 0 0 0 0 0 0 0 1 1 1 1 1 1 1 1 1 1 1 1 1 1 1 1</spatial:sampledField>
      </spatial:listOfSampledFields>
    </spatial:geometry>
  </model>
</sbml>
