// `vertexData.xyz` is the normal, and `vertexData.w` the value as a fraction of its scale, or NO_VALUE.
uniform vec3 headlight, missing, pinnedLight, currentColor, pinnedColor;
uniform float zeroBand, lineWidth, pinnedWidth, pinnedStride;
uniform bool isLit, hasClasses, hasCurrent, hasPinned;

const float ISOPHOTE_STEPS = 24.0;

float computeShading(vec3 normal, vec3 direction) {
  return 0.5 + 0.5 * dot(normal, direction);
}

// Return the fraction of this pixel that every `stride`-th isophote covers. Isophotes lie at
// half-integer levels, so a plane facing the light has none, and fade where they are too dense.
float coverIsophote(vec3 normal, vec3 direction, float width, float stride) {
  float level = ISOPHOTE_STEPS * computeShading(normal, direction);
  float levelsPerPixel = max(length(vec2(dFdx(level), dFdy(level))), 1e-6);
  float distancePx = abs(fract(level) - 0.5) / levelsPerPixel;
  float coverage = clamp(0.5 + width / 2.0 - distancePx, 0.0, 1.0) * min(1.0, 0.4 / (width * levelsPerPixel));
  return mod(floor(level), stride) < 0.5 ? coverage : 0.0;
}

void main() {
  vec3 normal = vertexData.xyz / max(length(vertexData.xyz), 1e-6);
  vec3 color = sampleRamp(isLit ? computeShading(normal, light) : vertexData.w);
  if (hasClasses) color = abs(vertexData.w - 0.5) < zeroBand / 2.0 ? middle : vertexData.w < 0.5 ? low : high;
  if (vertexData.w < -1.0) color = missing;
  // Shading is two-sided, because back faces are visible through holes.
  if (!isLit) color *= 0.6 + 0.4 * abs(dot(normal, headlight));
  if (hasCurrent) color = mix(color, currentColor, coverIsophote(normal, light, lineWidth, 1.0));
  if (hasPinned) color = mix(color, pinnedColor, coverIsophote(normal, pinnedLight, pinnedWidth, pinnedStride));
  pixel = vec4(color, 1);
}
